import { randomHex, toBase64 } from '../bytes.ts'
import { TaskError } from '../errors.ts'
import { fieldsOf } from './error.ts'
import { typeName } from './format.ts'

/** What JSON allows unescaped in a string, but a terminal would obey. */
const UNSAFE = /[\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g

/** A value as one line of JSON. What JSON has no form for becomes an object with a `$` key, and never `null`. */
export function toJson(value: unknown): string {
  return write(value).replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

function write(value: unknown): string {
  if (value === undefined) return '{"$undefined":true}'
  if (typeof value === 'bigint') return `{"$bigint":"${value}"}`
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) return `{"$number":"${value}"}`
    return Object.is(value, -0) ? '-0' : String(value)
  }
  if (typeof value !== 'object' || value === null) return JSON.stringify(value)
  if (Array.isArray(value)) return `[${Array.from(value, write).join(',')}]`
  const members = Object.entries(plainForm(value)).map(([key, item]) => `${JSON.stringify(key)}:${write(item)}`)
  return `{${members.join(',')}}`
}

function plainForm(value: object): object {
  if (value instanceof Date) return { $date: value.toJSON() ?? 'Invalid Date' }
  if (value instanceof Map) return { $map: [...value] }
  if (value instanceof Set) return { $set: [...value] }
  if (value instanceof TaskError) {
    const { code, index, cause } = value
    return { $error: { code, index, name: cause.name, message: cause.message } }
  }
  if (value instanceof Error) return { $error: errorRecord(value) }
  if (value instanceof ArrayBuffer || ArrayBuffer.isView(value))
    return { $binary: toBase64(value), type: typeName(value) }
  return value
}

function errorRecord(error: Error): object {
  return { name: error.name, message: error.message, ...Object.fromEntries(fieldsOf(error)) }
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g
const BIG = randomHex(16)

/** Like `JSON.parse`, except that a whole number too long for a double arrives exactly, as a bigint. */
export function parseJson(text: string): unknown {
  const value = JSON.parse(text)
  if (!/(?<![\d.])\d{16}/.test(text)) return value
  const inexact = (token: string): boolean => /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token))
  const marked = text.replace(STRING_OR_NUMBER, (token) => (inexact(token) ? `"${BIG}${token}"` : token))
  return JSON.parse(marked, (_, item) =>
    typeof item === 'string' && item.startsWith(BIG) ? BigInt(item.slice(BIG.length)) : item,
  )
}

/** JSON as other languages expect it: exact digits for a bigint, base64 for bytes, and RFC 3339 for a Date. */
export function toPlainJson(value: unknown): string {
  if (typeof value === 'bigint') return String(value)
  if (typeof value === 'number' && !Number.isFinite(value)) throw new RangeError(`JSON has no form for ${value}`)
  if (typeof value !== 'object' || value === null || value instanceof Date) return JSON.stringify(value ?? null)
  if (value instanceof Uint8Array || value instanceof ArrayBuffer) return `"${toBase64(value)}"`
  if (value instanceof Error) return toPlainJson(errorRecord(value))
  if (Symbol.iterator in value && !(value instanceof Map))
    return `[${Array.from(value as Iterable<unknown>, toPlainJson).join(',')}]`
  const entries = (value instanceof Map ? [...value] : Object.entries(value)).filter(([, item]) => item !== undefined)
  return `{${entries.map(([key, item]) => `${JSON.stringify(String(key))}:${toPlainJson(item)}`).join(',')}}`
}
