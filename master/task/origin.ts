/** What only the inspector knows about a function: where it was written, and which variables it closes over. */
import type { Session } from 'node:inspector'
import { createRequire } from 'node:module'
import { LRUCache } from 'lru-cache'

/** Lines and columns count from 0. */
export interface Place {
  file: string
  line: number
  column: number
}

export interface Origin {
  place?: Place | undefined
  /** Those of the names asked about that a scope around the function gives a meaning of its own. */
  captured: string[]
}

interface Properties {
  internalProperties?: { name: string; value: { objectId?: string; value?: unknown } }[]
}

const PROBE = 'manyhands: the task being inspected'
/** Runs on the function's `[[Scopes]]`, the last of which is the global one. */
const FIND_CAPTURED = `function (names) {
  const scopes = Array.from(this).slice(0, -1).map((scope) => scope.object)
  return names.filter((name) => scopes.some((scope) => name in scope && !(name in globalThis && scope[name] === globalThis[name])))
}`

/** By location, since a function that is made afresh in a loop has the same origin each time. */
const origins = new LRUCache<string, Origin>({ max: 256 })

/** A session within the process answers at once, and opens no port. */
export function findOrigin(task: object, names: string[]): Origin {
  if (!process.features.inspector) return { captured: [] }
  const session: Session = new (createRequire(import.meta.url)('node:inspector').Session)()
  const post = <T>(method: string, params?: object): T | undefined => {
    let answer: unknown
    session.post(method, params, (_, result) => {
      answer = result
    })
    return answer as T | undefined
  }
  Reflect.set(globalThis, PROBE, task)
  try {
    session.connect()
    const found = post<{ result: object }>('Runtime.evaluate', { expression: `globalThis['${PROBE}']` })
    const internal = (wanted: string): { objectId?: string; value?: unknown } | undefined =>
      post<Properties>('Runtime.getProperties', { ...found?.result, ownProperties: true })?.internalProperties?.find(
        ({ name }) => name === wanted,
      )?.value
    const location = internal('[[FunctionLocation]]')?.value as {
      scriptId: string
      lineNumber: number
      columnNumber: number
    }
    const known = origins.get(JSON.stringify(location))
    if (known) return known

    let place: Place | undefined
    session.on('Debugger.scriptParsed', ({ params: { scriptId, url } }) => {
      if (scriptId === location.scriptId && url)
        place = { file: url, line: location.lineNumber, column: location.columnNumber }
    })
    post('Debugger.enable')
    const call = {
      objectId: internal('[[Scopes]]')?.objectId,
      functionDeclaration: FIND_CAPTURED,
      arguments: [{ value: names }],
      returnByValue: true,
    }
    const origin = {
      place,
      captured: post<{ result: { value?: string[] } }>('Runtime.callFunctionOn', call)?.result.value ?? [],
    }
    origins.set(JSON.stringify(location), origin)
    return origin
  } catch {
    return { captured: [] }
  } finally {
    Reflect.deleteProperty(globalThis, PROBE)
    session.disconnect()
  }
}
