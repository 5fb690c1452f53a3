/** What only the inspector knows about a function: where it was written, and which variables it closes over. */

import type { Debugger, Session } from 'node:inspector'
import { runInThisContext } from 'node:vm'
import { LRUCache } from 'lru-cache'
import { ownRequire } from '../../interop/system/installed.ts'

/** Lines and columns count from 0. */
export interface Place {
  file: string
  line: number
  column: number
}

export interface Origin {
  place?: Place | undefined
  /** The values of those of the names asked about that a scope around the function gives a meaning of its own. */
  captured: Map<string, unknown>
}

interface Properties {
  internalProperties?: { name: string; value: { objectId?: string; value?: unknown } }[]
}

const PROBE = 'manyhands: the task being inspected'
/** Runs on the function's `[[Scopes]]`, the last of which is the global one. */
const FIND_CAPTURED = `function () {
  const { names, captured, own } = globalThis['${PROBE}']
  const scopes = Array.from(this).slice(0, -1).map((scope) => scope.object)
  for (const name of names) {
    const scope = scopes.find((each) => Object.hasOwn(each, name))
    if (scope && !(name in own && scope[name] === own[name])) captured.set(name, scope[name])
  }
}`

/** By script, because learning a script's file means hearing of every script in the process. */
const files = new LRUCache<string, string>({ max: 1024 })

/** A session within the process answers at once, and opens no port. */
export function findOrigin(task: object, names: string[]): Origin {
  const captured = new Map<string, unknown>()
  if (!process.features.inspector) return { captured }
  const session: Session = new (ownRequire()('node:inspector').Session)()
  const post = <T>(method: string, params?: object): T | undefined => {
    let answer: unknown
    session.post(method, params, (_, result) => {
      answer = result
    })
    return answer as T | undefined
  }
  // The inspector looks in the main context, and jest runs its tests in another.
  const main: object = runInThisContext('globalThis')
  Reflect.set(main, PROBE, { task, names, captured, own: globalThis })
  try {
    session.connect()
    const found = post<{ result: object }>('Runtime.evaluate', { expression: `globalThis['${PROBE}'].task` })
    const properties = post<Properties>('Runtime.getProperties', { ...found?.result, ownProperties: true })
    const internal = (wanted: string): { objectId?: string; value?: unknown } | undefined =>
      properties?.internalProperties?.find(({ name }) => name === wanted)?.value
    const objectId = internal('[[Scopes]]')?.objectId
    if (names.length > 0) post('Runtime.callFunctionOn', { objectId, functionDeclaration: FIND_CAPTURED })

    const location = internal('[[FunctionLocation]]')?.value
    const { scriptId, lineNumber: line, columnNumber: column } = location as Required<Debugger.Location>
    if (!files.has(scriptId)) {
      files.set(scriptId, '')
      session.on(
        'Debugger.scriptParsed',
        ({ params }) => params.scriptId === scriptId && files.set(scriptId, params.url),
      )
      post('Debugger.enable')
    }
    const file = files.get(scriptId)
    return { place: file ? { file, line, column } : undefined, captured }
  } catch {
    return { captured }
  } finally {
    Reflect.deleteProperty(main, PROBE)
    session.disconnect()
  }
}
