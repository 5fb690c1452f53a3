/** Finds where an inline task was written, so that its stack frames can point there. */
import { createRequire } from 'node:module'
import { runInThisContext } from 'node:vm'
import { addMapping, GenMapping, toEncodedMap } from '@jridgewell/gen-mapping'

/** Lines and columns count from 0. */
interface Place {
  file: string
  line: number
  column: number
}

/** Each costs a thrown-away error. Frames in the rest of a longer function point at the last one. */
const MOST_PLACES = 2000
const PROBE = 'manyhands: the task being located'

/**
 * A source map for `code`, which holds the text of `task`. `anchor` is the offset that V8 takes for the start of the
 * function, and `offsets` are those that a frame may point at.
 */
export function mapToOrigin(task: object, code: string, anchor: number, offsets: number[]): string {
  const map = new GenMapping()
  const start = locate(task)
  const from = positionIn(code, anchor)
  for (const offset of [...new Set(offsets)].sort((a, b) => a - b).slice(0, MOST_PLACES)) {
    if (!start || offset < anchor) continue
    const { line, column } = positionIn(code, offset)
    const place = original({
      file: start.file,
      line: start.line + line - from.line,
      column: line === from.line ? start.column + column - from.column : column,
    })
    const generated = { line: line + 1, column }
    addMapping(map, { generated, source: place.file, original: { line: place.line + 1, column: place.column } })
  }
  return JSON.stringify(toEncodedMap(map))
}

function positionIn(code: string, offset: number): { line: number; column: number } {
  const lines = code.slice(0, offset).split('\n')
  return { line: lines.length - 1, column: lines.at(-1)?.length ?? 0 }
}

/** Only the inspector knows a function's place. A session within the process answers at once, and opens no port. */
function locate(task: object): Place | undefined {
  if (!process.features.inspector) return undefined
  const { Session } = createRequire(import.meta.url)('node:inspector') as typeof import('node:inspector')
  const session = new Session()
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
    type Location = { scriptId: string; lineNumber: number; columnNumber: number }
    type Properties = { internalProperties?: { name: string; value: { value: Location } }[] }
    const properties = post<Properties>('Runtime.getProperties', { ...found?.result, ownProperties: true })
    const location = properties?.internalProperties?.find(({ name }) => name === '[[FunctionLocation]]')?.value.value
    let file = ''
    session.on('Debugger.scriptParsed', ({ params }) => {
      if (params.scriptId === location?.scriptId) file = params.url
    })
    post('Debugger.enable')
    return location && file ? { file, line: location.lineNumber, column: location.columnNumber } : undefined
  } catch {
    return undefined
  } finally {
    Reflect.deleteProperty(globalThis, PROBE)
    session.disconnect()
  }
}

/**
 * Follows whatever source maps this process applies to its stack traces (those of tsx, vitest or
 * --enable-source-maps), by making an error that claims to come from `place`.
 */
function original(place: Place): Place {
  const options = { filename: place.file, lineOffset: place.line, columnOffset: place.column }
  const frame = String(runInThisContext('new Error().stack', options)).split('\n')[1] ?? ''
  const [, file, line, column] = /^\s*at (?:.*? \()?(.+?):(\d+):(\d+)\)?$/.exec(frame) ?? []
  return file ? { file, line: Number(line) - 1, column: Number(column) - 1 } : place
}
