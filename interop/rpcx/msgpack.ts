/**
 * Writes MessagePack that Go takes for whichever type its field has. Go refuses a float for an integer and a float64
 * for a float32, and takes either the other way round, so each number gets the narrowest form that is exact. msgpackr
 * has no such setting, and is left with the values that hold no number.
 */
import { Packr } from 'msgpackr'

const packr = new Packr({ useRecords: false, variableMapSize: true, encodeUndefinedAsNil: true })
const ARRAY = { fixed: 0x90, sized: 0xdc }
const MAP = { fixed: 0x80, sized: 0xde }
const [FLOAT32, FLOAT64] = [0xca, 0xcb]

export function packForGo(value: unknown): Uint8Array {
  const parts: Uint8Array[] = []
  const write = (item: unknown): void => {
    const isNumbers = ArrayBuffer.isView(item) && !(item instanceof Uint8Array)
    if (typeof item === 'number') {
      parts.push(number(item))
    } else if (Array.isArray(item) || item instanceof Set || isNumbers) {
      const items = Array.from(item as Iterable<unknown>)
      parts.push(head(ARRAY, items.length))
      for (const each of items) item instanceof Float32Array ? parts.push(float(each as number)) : write(each)
    } else if (item instanceof Map || isPlain(item)) {
      const entries = item instanceof Map ? [...item] : Object.entries(item)
      parts.push(head(MAP, entries.length))
      for (const entry of entries) entry.forEach(write)
    } else {
      parts.push(packr.pack(item instanceof ArrayBuffer ? new Uint8Array(item) : item))
    }
  }
  write(value)
  return Buffer.concat(parts)
}

/** An instance of a class counts, unless it has a form of its own. */
function isPlain(value: unknown): value is object {
  const isRecord = Object.prototype.toString.call(value) === '[object Object]'
  return isRecord && typeof Reflect.get(value as object, 'toJSON') !== 'function'
}

/** Go reads a uint64 from 2⁶³ up as a negative float, so such a number stays a float. */
function number(value: number): Uint8Array {
  if (!Number.isInteger(value) || value >= 2 ** 63 || value < -(2 ** 63)) return float(value)
  return packr.pack(value >= 2 ** 32 || value < -(2 ** 31) ? BigInt(value) : value)
}

function float(value: number): Uint8Array {
  const isNarrow = Object.is(Math.fround(value), value)
  const bytes = Buffer.allocUnsafe(isNarrow ? 5 : 9)
  bytes[0] = isNarrow ? FLOAT32 : FLOAT64
  if (isNarrow) bytes.writeFloatBE(value, 1)
  else bytes.writeDoubleBE(value, 1)
  return bytes
}

function head({ fixed, sized }: typeof ARRAY, length: number): Uint8Array {
  if (length < 16) return Uint8Array.of(fixed + length)
  const width = length < 2 ** 16 ? 2 : 4
  const bytes = Buffer.alloc(1 + width, width === 2 ? sized : sized + 1)
  bytes.writeUIntBE(length, 1, width)
  return bytes
}
