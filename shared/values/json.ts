import { randomHex, toBase64 } from '../bytes.ts'
import { fieldsOf } from './error.ts'

export function errorRecord(error: Error): object {
  return { name: error.name, message: error.message, ...Object.fromEntries(fieldsOf(error)) }
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g
const BIG = randomHex(16)

/** Like `JSON.parse`, except that a whole number too long for a double arrives exactly, as a bigint, unless it `isDouble`. */
export function parseJson(text: string, isDouble?: (digits: string) => boolean): unknown {
  const value = JSON.parse(text)
  if (!/(^|[^\d.])\d{16}/.test(text)) return value
  const inexact = (token: string): boolean =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) && !isDouble?.(token)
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
