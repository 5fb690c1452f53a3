/** The rows below a table's header that are inputs. */
import { plural } from '../../../shared/text.ts'
import type { ReadOptions } from '../options.ts'
import { inputError, type Source } from '../source.ts'
import { isPlainText } from './cells.ts'
import { areApart, filledCells, isComment, type Row } from './row.ts'

/** What a row is measured against. */
export interface Shape {
  header: Row | undefined
  width: number
  /** A row may leave out the cells past these, whose columns have no name. */
  leastWidth: number
  /** Where the width comes from, as in "the header on line 1". */
  origin: string
}

const MOST_FOOTER_ROWS = 50

/** Leaves out the header, its repeats, comments and a footer, each with a note. Any other row must fit. */
export async function* bodyOf(
  source: Source,
  rows: AsyncIterable<Row> | Iterable<Row>,
  shape: Shape,
  options: ReadOptions,
): AsyncGenerator<Row> {
  const { header, width, leastWidth, origin } = shape
  const skip = ({ line }: Row, what: string): void =>
    options.note(
      `${source.name}: ${source.unit ?? 'line'} ${line} is left out as ${what}. --ragged keeps such rows.`,
      what,
    )
  const checked = (row: Row): Row => {
    if (row.cells.length >= leastWidth && !row.cells.slice(width).some(Boolean)) return row
    const remedy = row.cells.some((cell) => cell.includes('\\"'))
      ? `If \\" stands for a quote, use --escape '\\'.`
      : 'Put quotes around a cell that holds the delimiter, or use --header-line, --delimiter or --ragged.'
    throw inputError(
      source,
      row.line,
      `this row has ${plural(row.cells.length, 'cell')}, but ${origin} has ${width}. ${remedy}`,
    )
  }
  /** Rows that are a footer if no ordinary one follows. */
  let doubtful: Row[] = []
  let previous = header
  let hasRows = false
  for await (const row of rows) {
    if (row.line === header?.line) continue
    const short = row.cells.length < leastWidth
    const prose =
      width > 1 && filledCells(row) === 1 && /[\s:]/.test(row.cells[0] ?? '') && isPlainText(row.cells[0] ?? '')
    const apart = doubtful.length > 0 || (previous !== undefined && areApart(previous, row))
    previous = row
    if (options.ragged) {
      if (short && isComment(row))
        options.note(`${source.name}: line ${row.line} is an input like the others. --comment '#' leaves it out.`, '#')
      yield row
    } else if (isComment(row) && row.cells.length !== width) {
      skip(row, 'a comment')
    } else if (header && repeats(header, row)) {
      skip(row, 'a repeat of the header')
    } else if (hasRows && doubtful.length < MOST_FOOTER_ROWS && (short ? apart || prose : apart && prose)) {
      doubtful.push(row)
    } else {
      if (doubtful.length > 0) yield* doubtful.map(checked)
      doubtful = []
      hasRows = true
      yield checked(row)
    }
  }
  if (doubtful[0])
    skip(doubtful[0], doubtful.length > 1 ? `the first of a footer's ${doubtful.length} rows` : 'a footer')
}

/** As it does where files were joined. */
function repeats(header: Row, row: Row): boolean {
  if (header.cells[0] !== row.cells[0] || filledCells(header) < 2 || !header.cells.some(isPlainText)) return false
  return header.cells.every((name, i) => name === (row.cells[i] ?? '') && !header.quoted?.[i] === !row.quoted?.[i])
}
