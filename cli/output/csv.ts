import { toBase64 } from '../../shared/bytes.ts'
import { TaskError } from '../../shared/errors.ts'
import { typeName } from '../../shared/values/format.ts'
import { toJson } from '../../shared/values/json.ts'

/** A result as named cells: an object's fields, or else one `value`, or an `error`. */
export function toCells(result: unknown): [name: string, cell: string][] {
  if (result instanceof TaskError) return [['error', textCell(result.message)]]
  const isRecord = typeof result === 'object' && result !== null && typeName(result) === 'Object'
  return Object.entries(isRecord ? result : { value: result }).map(([name, value]) => [name, toCell(value)])
}

function toCell(value: unknown): string {
  if (typeof value === 'string') return textCell(value)
  if (value === null) return ''
  if (value === Number.NEGATIVE_INFINITY) return textCell('-Infinity')
  if (typeof value !== 'object') return String(value)
  if (value instanceof Date) return value.toJSON() ?? 'Invalid Date'
  return textCell(value instanceof ArrayBuffer || ArrayBuffer.isView(value) ? toBase64(value) : toJson(value))
}

/** A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first. */
export function textCell(text: string): string {
  const inert = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/.test(text) ? `'${text}` : text
  return /[",;\t\r\n]|^\s|\s$|^$/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert
}
