/** Where a table's header is, and what stands between its cells. */
import { parse } from 'csv-parse/sync'
import { isNumber } from './columns.ts'

export interface Layout {
  delimiter: string
  /** From 1. */
  headerLine: number
  /** How many rows below the header have as many cells as it has, from 0 to 1. */
  regularity: number
  width: number
  /** Another delimiter that fits as well. */
  rival?: string | undefined
}

export const CSV_OPTIONS = { record_delimiter: '\n', relax_column_count: true, relax_quotes: true, trim: true } as const
const SAMPLE_LINES = 200

interface Row {
  cells: string[]
  filled: number
  line: number
}

/** The likeliest reading of the start of a table. Among equals, the earlier delimiter wins. */
export function findLayout(head: string, delimiters: string[], headerLine?: number): Layout {
  const lines = head.split('\n', (headerLine ?? 1) + SAMPLE_LINES)
  // Excel's way of naming the delimiter.
  const named = /^"?sep=(.)"?\s*$/i.exec(lines[0] ?? '')?.[1]
  const from = headerLine ?? (named ? 2 : 1)
  const text = lines.slice(from - 1).join('\n')
  const layouts = (named ? [named] : delimiters).map((delimiter): Layout => {
    const rows = sample(text, delimiter, from)
    const header = headerLine === undefined ? findHeader(rows) : 0
    const [first, ...body] = rows.slice(header)
    const width = first?.cells.length ?? 0
    const regularity = body.length === 0 ? 1 : body.filter(({ cells }) => cells.length === width).length / body.length
    // A lone column of decimal commas splits evenly too, but leaves numbers where the header should be.
    const plausible = !first?.cells.every(isNumber)
    return { delimiter, headerLine: first?.line ?? from, regularity: plausible ? regularity : 0, width }
  })
  const score = ({ width, regularity }: Layout): number => (width > 1 ? regularity : 0.01)
  const best = layouts.reduce((a, b) =>
    score(b) > score(a) || (score(b) === score(a) && b.headerLine < a.headerLine) ? b : a,
  )
  best.rival = layouts.find(
    (other) =>
      other !== best && other.width > 1 && score(other) === score(best) && other.headerLine === best.headerLine,
  )?.delimiter
  // With one column, there is no delimiter to find, unless a header of several has no row that matches it.
  return layouts.find(({ width, headerLine }) => best.width < 2 && width > 1 && headerLine === best.headerLine) ?? best
}

function sample(text: string, delimiter: string, firstLine: number): Row[] {
  const rows: Row[] = []
  let line = firstLine
  const on_record = (cells: string[], { lines }: { lines: number }): null => {
    const filled = cells.filter(Boolean).length
    if (filled > 0) rows.push({ cells, filled, line })
    line = firstLine + lines
    return null
  }
  try {
    parse(text, { ...CSV_OPTIONS, delimiter, on_record })
  } catch {
    // The sample may end inside a quoted cell. A real fault is reported when the whole table is read.
  }
  return rows
}

/** The first row that is not a title or a note above the table. */
function findHeader(rows: Row[]): number {
  const last = rows.slice(-20)
  const width = last.map(({ filled }) => filled).sort((a, b) => a - b)[Math.floor(last.length * 0.75)] ?? 1
  const [first, second, third] = rows
  if (width < 2 && first && second && third) {
    // Above a single column, a title shows only by the blank line that sets it off.
    const setOff = second.line > first.line + 1 && third.line === second.line + 1
    if (setOff && !second.cells.some(isNumber)) return 1
  }
  const isTitle = (row: Row, i: number): boolean => {
    const lone = row.filled === 1 && row.cells[0] !== '' && width > 1
    const gap = rows.findIndex((above, j) => j >= i && (rows[j + 1]?.line ?? 0) > above.line + 1)
    const setOff =
      gap >= 0 &&
      gap < 10 &&
      rows.slice(i, gap + 1).every(({ filled }) => filled < Math.min(width, rows[gap + 1]?.filled ?? 0))
    const aboveHeader = gap === i && headsNumbers(rows.slice(i + 1))
    return lone || setOff || aboveHeader || (row.cells[0]?.startsWith('# ') === true && row.filled !== width)
  }
  return Math.max(
    0,
    rows.findIndex((row, i) => !isTitle(row, i)),
  )
}

/** Whether the first row is all text, above a column that is all numbers. */
export function headsNumbers([first, ...rest]: { cells: string[] }[]): boolean {
  if (!first || rest.length < 2 || first.cells.some((cell) => cell === '' || isNumber(cell))) return false
  return first.cells.some((_, i) => rest.every(({ cells }) => isNumber(cells[i] ?? '')))
}
