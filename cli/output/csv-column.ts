import { guardFormula, isMarkable, isNumber, isPlainText, needsQuotes } from '../../client/input/table/cells.ts'
import { toBase64 } from '../../shared/bytes.ts'
import { TaskError } from '../../shared/errors.ts'
import { toExactJson } from '../../shared/values/tagged-json.ts'
import type { Side } from './fields.ts'

/** `undefined` is a field that the row does not have. */
export type Cell = string | number | { bare: string } | null | undefined

/** What the reader refuses or mends: a zero, half a character, a byte-order mark at a line's start. */
const UNREADABLE = /\0|\p{Surrogate}|(^|[\r\n])\ufeff|\cZ/u

const quote = (text: string): string => `"${text.replaceAll('"', '""')}"`

export function headerLine(names: string[], columns: CsvColumn[]): string {
  const cells = names.map(guardFormula)
  const marked = cells.map((cell, i) => columns[i]?.quotesText && isMarkable(cell))
  // With every name in quotes, they would be taken for a habit.
  const marks = cells.some((cell, i) => isMarkable(cell) && !marked[i])
  // A row of bare numbers would be taken for data.
  const allNumbers = cells.every((cell) => cell === '' || isNumber(cell))
  return cells
    .map((cell, i) => (allNumbers || needsQuotes(cell) || (marks && marked[i]) ? quote(cell) : cell))
    .join(',')
}

/**
 * One column of a CSV that is being written. A CSV has no types, so where the reader could not tell this column's text
 * from its numbers and nulls, all of its text is put in quotes. Other programs read it as they would without them.
 */
export class CsvColumn {
  readonly side: Side
  readonly name: string
  /** Where it stands among a row's cells. */
  readonly position: number
  isAscii: boolean
  readonly #has = {
    number: false,
    finite: false,
    null: false,
    text: false,
    plainText: false,
    numberText: false,
    bareText: false,
    other: false,
  }

  constructor(side: Side, name: string, position: number) {
    this.side = side
    this.name = name
    this.position = position
    this.#has.other = UNREADABLE.test(name) || /^sep=.$/i.test(name)
    this.isAscii = !/[\u0080-\uffff]/.test(name)
  }

  get quotesText(): boolean {
    const has = this.#has
    return has.text && has.bareText && this.#isMixed
  }

  /** Whether every value will be read back as it was. */
  get isExact(): boolean {
    const has = this.#has
    return !has.other && (has.text ? !this.#isMixed || has.bareText : has.finite)
  }

  get #isMixed(): boolean {
    const has = this.#has
    return has.number || has.null || (has.numberText && !has.plainText)
  }

  add(value: unknown): Cell {
    const has = this.#has
    if (value === null) {
      has.null = true
      return null
    }
    if (typeof value === 'number') {
      has.number = true
      has.finite ||= Number.isFinite(value)
      return value
    }
    const isText = typeof value === 'string' || value instanceof TaskError
    has.other ||= !isText
    if (typeof value === 'bigint') return { bare: String(value) }
    const text = guardFormula(textOf(value))
    const isPlain = isPlainText(text)
    has.text = true
    has.plainText ||= isPlain
    has.numberText ||= !isPlain && isNumber(text)
    has.bareText ||= !needsQuotes(text)
    if (/[^ -~]/.test(text)) {
      this.isAscii &&= !/[\u0080-\uffff]/.test(text)
      has.other ||= UNREADABLE.test(text)
    }
    return text
  }

  format(cell: Cell): string {
    if (typeof cell === 'string') return this.quotesText || needsQuotes(cell) ? quote(cell) : cell
    if (typeof cell !== 'number') return cell?.bare ?? ''
    // Over 15 digits would be read as an id.
    return Math.abs(cell) >= 1e15 ? cell.toExponential() : Object.is(cell, -0) ? '-0' : String(cell)
  }
}

function textOf(value: unknown): string {
  if (typeof value !== 'object') return String(value)
  if (value instanceof TaskError) return value.message
  if (value instanceof Date) return value.toJSON() ?? 'Invalid Date'
  return value instanceof ArrayBuffer || ArrayBuffer.isView(value) ? toBase64(value) : toExactJson(value)
}
