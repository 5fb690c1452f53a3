/** Where a table begins, and what stands between its cells. */
import { parse } from 'csv-parse/sync'
import { hasHeader, type RowsOptions } from '../options.ts'
import { isNumber } from './cells.ts'
import { findStart } from './header.ts'
import { type Dialect, RowMaker } from './records.ts'
import { isComment, type Row } from './row.ts'

export interface Layout extends Dialect {
  /** The line of the header, or without one, of the first row. */
  firstLine: number
  /** Whether a title or a comment stands above that. */
  skipsRows: boolean
  /** How many rows below the first have as many cells as it has, from 0 to 1. */
  regularity: number
  width: number
  /** Another delimiter that fits as well. */
  rival?: string | undefined
}

export const DELIMITERS = [';', '\t', ',', '|']
const SAMPLE_LINES = 200

/** The likeliest reading of the start of a table. Among equals, the earlier delimiter wins. */
export function findLayout(head: string, delimiters: string[], options: RowsOptions): Layout {
  const { headerLine, quotes = true } = options
  const lines = head.split('\n', (headerLine ?? 1) + SAMPLE_LINES)
  // Excel's way of naming the delimiter.
  const named = /^"?sep=(.)"?\s*$/i.exec(lines[0] ?? '')?.[1]
  const from = headerLine ?? (named ? 2 : 1)
  const text = lines.slice(from - 1).join('\n')
  const known = options.delimiter ?? named
  const layouts = (known ? [known] : delimiters).map((delimiter): Layout & { score: number } => {
    const rows = sample(text, { delimiter, quotes }, from, options)
    const start = findStart(rows, options)
    const [first, ...below] = rows.slice(start)
    const width = first?.cells.length ?? 0
    const body = below.filter((row) => row.cells.length === width || !isComment(row))
    const even = body.length === 0 ? 1 : body.filter(({ cells }) => cells.length === width).length / body.length
    // A lone column of decimal commas splits evenly too, but leaves numbers where the header should be.
    const regularity = hasHeader(options) && first?.cells.every(isNumber) && !first.quoted ? 0 : even
    // The wrong delimiter leaves quotes in the middle of cells.
    const strayQuotes = rows
      .slice(start)
      .some(({ cells, quoted }) => cells.some((cell, i) => !quoted?.[i] && cell.includes('"')))
    const score = width > 1 ? regularity * (strayQuotes ? 0.9 : 1) : 0.01
    return { delimiter, quotes, firstLine: first?.line ?? from, skipsRows: start > 0, regularity, width, score }
  })
  const best = layouts.reduce((a, b) =>
    b.score > a.score || (b.score === a.score && b.firstLine < a.firstLine) ? b : a,
  )
  const beside = layouts.filter((other) => other !== best && other.width > 1 && other.firstLine === best.firstLine)
  best.rival = beside.find(({ score }) => score === best.score)?.delimiter
  // With one column, there is no delimiter to find, unless a header of several has no row that matches it.
  return best.width < 2 ? (beside[0] ?? best) : best
}

function sample(text: string, dialect: Dialect, firstLine: number, given: RowsOptions): Row[] {
  const read = (each: Dialect): { rows: Row[]; failed: boolean } => {
    const rows: Row[] = []
    const { options } = new RowMaker(each, firstLine, given)
    const on_record: typeof options.on_record = (record, context) => {
      const row = options.on_record?.(record, context)
      if (row) rows.push(row as unknown as Row)
      return null
    }
    try {
      parse(text, { ...options, on_record })
      return { rows, failed: false }
    } catch {
      // The sample may end inside a quoted cell. A real fault is reported when the whole table is read.
      return { rows, failed: true }
    }
  }
  const { rows, failed } = read(dialect)
  // In tab-separated text, quotes are often ordinary characters.
  return failed && rows.length === 0 && dialect.delimiter === '\t' ? read({ ...dialect, quotes: false }).rows : rows
}
