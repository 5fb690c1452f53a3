import { runInThisContext } from 'node:vm'
import { addMapping, GenMapping, toEncodedMap } from '@jridgewell/gen-mapping'
import type { Place } from './origin.ts'

/** Each costs a thrown-away error. Frames in the rest of a longer function have no place. */
const MOST_PLACES = 2000

/**
 * A source map for `code`, which holds the text of a function that was written at `start`. `anchor` is the offset
 * that V8 takes for the start of the function, and `offsets` are those that a frame may point at.
 */
export function mapToOrigin(start: Place | undefined, code: string, anchor: number, offsets: number[]): string {
  const map = new GenMapping()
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

/**
 * Follows whatever source maps this process applies to its stack traces (those of tsx, vitest or
 * --enable-source-maps), by making an error that claims to come from `place`.
 */
function original(place: Place): Place {
  // In jest, only the `Error` of the tests' own context follows them.
  const head = '(E) => '
  const options = { filename: place.file, lineOffset: place.line, columnOffset: place.column - head.length }
  const frame = String(runInThisContext(`${head}new E().stack`, options)(Error)).split('\n')[1] ?? ''
  const [, file, line, column] = /^\s*at (?:.*? \()?(.+?):(\d+):(\d+)\)?$/.exec(frame) ?? []
  return file ? { file, line: Number(line) - 1, column: Number(column) - 1 } : place
}
