/**
 * WebKit's `terminate()` takes effect only in JavaScript, so a WebAssembly loop would spin on after it. This rewrites a
 * module to count the turns of its loops and recursions, and to call a JavaScript function every few thousand.
 *
 * All that it adds (a type, a table for that function, and the counter) goes last in its section, so no index changes.
 */
import { concat } from '../../../shared/bytes.ts'
import { DIRECT_CALLS, INDIRECT_CALLS, LOOP, WasmReader } from './wasm-reader.ts'

/** The exports that are added. The table must be filled before any code runs, so the start function becomes one too. */
export const [TABLE_EXPORT, START_EXPORT] = ['\0table', '\0start']

const [TYPE, IMPORT, TABLE, GLOBAL, EXPORT, START, CODE] = [1, 2, 4, 6, 7, 8, 10]
/** The order of sections, by their ids. Custom ones, with the id 0, may be anywhere. */
const ORDER = [1, 2, 3, 4, 5, 13, 6, 7, 8, 9, 12, 10, 11, 0]
const HEADER_BYTES = 8
const EMPTY = Uint8Array.of(0)

export function withChecks(module: Uint8Array): Uint8Array {
  const sections: [id: number, body: Uint8Array][] = []
  for (const reader = new WasmReader(module.subarray(HEADER_BYTES)); !reader.done; )
    sections.push([reader.byte(), reader.sized()])
  const open = (id: number): WasmReader => new WasmReader(sections.find(([each]) => each === id)?.[1] ?? EMPTY)
  const changed = new Map<number, Uint8Array>()
  /** Returns how many entries the section had. */
  const append = (id: number, ...entries: number[][]): number => {
    const reader = open(id)
    const count = reader.number()
    changed.set(
      id,
      concat([bytesOf(leb(count + entries.length)), reader.bytes.subarray(reader.at), ...entries.map(bytesOf)]),
    )
    return count
  }

  const [types, imports] = [open(TYPE), open(IMPORT)]
  let type = 0
  types.each(() => (type += types.typeGroup()))
  const kinds: number[] = []
  imports.each(() => kinds.push(imports.import()))
  const imported = (kind: number): number => kinds.filter((each) => each === kind).length
  append(TYPE, [0x60, 0, 0])
  const table = imported(1) + append(TABLE, [0x70, 0, 1])
  const counter = imported(3) + append(GLOBAL, [0x7f, 1, 0x41, 0, 0x0b])
  const starts = sections.some(([id]) => id === START) ? [[...name(START_EXPORT), 0, ...open(START).bytes]] : []
  append(EXPORT, [...name(TABLE_EXPORT), 1, ...leb(table)], ...starts)
  changed.set(CODE, codeWith(checkOf(type, table, counter), open(CODE), imported(0)))

  const written = [...sections.filter(([id]) => id !== START && !changed.has(id) && id !== 0), ...changed].sort(
    ([a], [b]) => ORDER.indexOf(a) - ORDER.indexOf(b),
  )
  // Emscripten wants its own custom section first, and the engine reads the names only if they are last.
  const leading = sections.slice(
    0,
    Math.max(
      0,
      sections.findIndex(([id]) => id !== 0),
    ),
  )
  const trailing = sections.slice(leading.length).filter(([id]) => id === 0)
  return concat([
    module.subarray(0, HEADER_BYTES),
    ...[...leading, ...written, ...trailing].flatMap(([id, body]) => [bytesOf([id, ...leb(body.length)]), body]),
  ])
}

/** `counter += 2²⁰; if (counter == 0) table[0]()`, which calls once in 4,096 times. */
function checkOf(type: number, table: number, counter: number): Uint8Array {
  const [get, set] = [0x23, 0x24].map((opcode) => [opcode, ...leb(counter)]) as [number[], number[]]
  const add = [0x41, 0x80, 0x80, 0xc0, 0x00, 0x6a]
  const ifZero = [0x45, 0x04, 0x40]
  return bytesOf([...get, ...add, ...set, ...get, ...ifZero, 0x41, 0, 0x11, ...leb(type), ...leb(table), 0x0b])
}

function codeWith(check: Uint8Array, code: WasmReader, firstIndex: number): Uint8Array {
  const bodies: Uint8Array[] = []
  code.each(() => bodies.push(bodyWith(check, new WasmReader(code.sized()), firstIndex, firstIndex + bodies.length)))
  return concat([bytesOf(leb(bodies.length)), ...bodies.flatMap((body) => [bytesOf(leb(body.length)), body])])
}

function bodyWith(check: Uint8Array, body: WasmReader, firstIndex: number, index: number): Uint8Array {
  body.each(() => [body.number(), body.type()])
  const entry = body.at
  const places: number[] = []
  // Every circle of calls has one that goes to no later function, or to an unknown one.
  let mayRecur = false
  while (!body.done) {
    const { at } = body
    const opcode = body.instruction()
    if (opcode === LOOP) places.push(body.at)
    if (mayRecur || opcode < 0x10 || opcode > 0x15) continue
    const callee = new WasmReader(body.bytes.subarray(at + 1)).number()
    mayRecur =
      INDIRECT_CALLS.includes(opcode) || (DIRECT_CALLS.includes(opcode) && callee >= firstIndex && callee <= index)
  }
  if (mayRecur) places.unshift(entry)
  return concat([
    ...places.flatMap((at, i) => [body.bytes.subarray(places[i - 1] ?? 0, at), check]),
    body.bytes.subarray(places.at(-1) ?? 0),
  ])
}

function leb(value: number): number[] {
  return value < 128 ? [value] : [(value & 127) | 128, ...leb(value >>> 7)]
}

function name(text: string): number[] {
  return [text.length, ...Array.from(text, (letter) => letter.charCodeAt(0))]
}

function bytesOf(values: number[]): Uint8Array {
  return Uint8Array.from(values)
}
