/** From delimited text to rows. */
import type { Options } from 'csv-parse'
import { LIMITS } from '../../../shared/limits.ts'
import { countLines } from '../decode.ts'
import { quotesFreely, type Row } from './row.ts'

export interface Dialect {
  delimiter: string
  quotes: boolean
}

/** Turns csv-parse's records into rows, and passes over the blank ones. */
export class RowMaker {
  /** Where the next record begins. */
  line: number
  readonly options: Options
  readonly #dialect: Dialect
  #freeQuotes: boolean | undefined

  constructor(dialect: Dialect, firstLine: number) {
    this.line = firstLine
    this.#dialect = dialect
    this.options = {
      delimiter: dialect.delimiter,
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
    const { delimiter, quotes } = this.#dialect
    const marks = quotes && raw.includes('"') ? quotedCells(all, raw, delimiter) : undefined
    const isCell = (_: unknown, i: number): boolean => all[i] !== '' || marks?.[i] === true
    const [cells, quoted] = delimiter === ' ' ? [all.filter(isCell), marks?.filter(isCell)] : [all, marks]
    const { line } = this
    const row = { cells, quoted, line, lastLine: marks ? line + countLines(cells.join('')) : line }
    this.line = row.lastLine + 1
    if (cells.some(Boolean)) this.#freeQuotes ??= quotesFreely(row)
    // A row of missing values is written as "", to tell it from a blank line.
    else if (!quoted || this.#freeQuotes !== false) return null
    return row
  }
}

/** csv-parse tells this only through `cast`, which makes it several times slower. */
function quotedCells(cells: string[], raw: string, delimiter: string): boolean[] {
  let at = 0
  return cells.map((cell) => {
    while (raw[at] !== delimiter && (raw[at] === ' ' || raw[at] === '\t')) at++
    const written = `"${cell.replaceAll('"', '""')}"`
    const quoted = raw.startsWith(written, at)
    at = raw.indexOf(delimiter, at + (quoted ? written : cell).length) + delimiter.length
    return quoted
  })
}
