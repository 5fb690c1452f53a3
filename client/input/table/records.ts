/** From delimited text to rows. */
import type { Options } from 'csv-parse'
import { LIMITS } from '../../../shared/limits.ts'
import { countLines } from '../decode.ts'
import type { RowsOptions } from '../options.ts'
import { quotesFreely, type Row } from './row.ts'

export interface Dialect {
  delimiter: string
  quotes: boolean
}

type RowOptions = Pick<RowsOptions, 'escape' | 'comment' | 'ragged'>

/** Turns csv-parse's records into rows, and passes over the blank ones. */
export class RowMaker {
  /** Where the next record begins. */
  line: number
  /** The line of the first row that was passed over for having only empty cells. */
  firstEmpty: number | undefined
  readonly options: Options
  readonly #dialect: Dialect & RowOptions
  #freeQuotes: boolean | undefined

  constructor(dialect: Dialect, firstLine: number, { escape: escapeMark = '"', comment, ragged }: RowOptions) {
    this.line = firstLine
    this.#dialect = { ...dialect, escape: escapeMark, comment, ragged }
    this.options = {
      delimiter: dialect.delimiter === ' ' ? [' ', '\t'] : dialect.delimiter,
      escape: escapeMark,
      quote: dialect.quotes ? '"' : false,
      record_delimiter: ['\n', '\r\n', '\r'],
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
      raw: true,
      max_record_size: LIMITS.valueBytes,
      on_record: (record, { raw = '' }) =>
        this.#rowOf((record as unknown as { record: string[] }).record, raw) as never,
    }
  }

  #rowOf(all: string[], raw: string): Row | null {
    const { delimiter, quotes, comment, ragged } = this.#dialect
    const marks = quotes && raw.includes('"') ? quotedCells(all, raw, this.#dialect) : undefined
    const isCell = (_: unknown, i: number): boolean => all[i] !== '' || marks?.[i] === true
    const [cells, quoted] = delimiter === ' ' ? [all.filter(isCell), marks?.filter(isCell)] : [all, marks]
    const { line } = this
    const row = { cells, quoted, line, lastLine: marks ? line + countLines(cells.join('')) : line }
    this.line = row.lastLine + 1
    if (comment && raw.trimStart().startsWith(comment)) return null
    if (cells.some(Boolean)) {
      this.#freeQuotes ??= quotesFreely(row)
      return row
    }
    // A row of missing values is written as "", to tell it from a blank line.
    if (quoted && this.#freeQuotes === false) return row
    const isRow = cells.length > 1 && this.#freeQuotes !== undefined
    if (isRow && ragged) return row
    if (isRow) this.firstEmpty ??= line
    return null
  }
}

/** csv-parse tells this only through `cast`, which makes it several times slower. */
function quotedCells(cells: string[], written: string, { delimiter, escape: mark }: Dialect & RowOptions): boolean[] {
  const raw = delimiter === ' ' ? written.replaceAll('\t', ' ') : written
  let at = 0
  return cells.map((cell) => {
    while (raw[at] !== delimiter && (raw[at] === ' ' || raw[at] === '\t')) at++
    const inQuotes = `"${cell.replaceAll('"', () => `${mark}"`)}"`
    const quoted = written.startsWith(inQuotes, at)
    at = raw.indexOf(delimiter, at + (quoted ? inQuotes : cell).length) + delimiter.length
    return quoted
  })
}
