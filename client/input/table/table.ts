import { ManyhandsError } from '../../../shared/errors.ts'
import { setOwn } from '../../../shared/values/format.ts'
import { hasHeader, type ReadOptions } from '../options.ts'
import { type Contents, type Entry, inputError, type Source } from '../source.ts'
import { bodyOf, type Shape } from './body.ts'
import { isNumber, unguarded } from './cells.ts'
import { Column } from './column.ts'
import { hasRowNames, headsNumbers, lookOf, textColumnsOf, uniqueNames } from './header.ts'
import { byQuotes, chooseReaders } from './readers.ts'
import type { Row } from './row.ts'

/** A CSV or a sheet. */
export interface Grid {
  source: Source
  /** Empty if there is only one column. */
  delimiter: string
  /** Whether a title or a comment above its rows has been passed over. */
  skipsRows: boolean
  /** From the header on. It can be called again. */
  rows(): AsyncIterable<Row> | Iterable<Row>
}

const TOP_ROWS = 21
const HANDFUL = 256

/** Reads a table twice: once to check every row and judge its columns, and then to give its rows. */
export async function readTable(grid: Grid, options: ReadOptions): Promise<Contents> {
  const { source, delimiter } = grid
  const top: Row[] = []
  for await (const row of grid.rows()) if (top.push(row) === TOP_ROWS) break
  if (options.headerLine !== undefined && top.length === 0)
    throw new ManyhandsError('invalid-argument', `${source.name} has no header on line ${options.headerLine}.`)
  const { shape, given } = readHeader(grid, top, options)
  const body = (): AsyncGenerator<Row> => bodyOf(source, grid.rows(), shape, options)

  const columns: Column[] = []
  const addColumn = (name: string | undefined): unknown => {
    const key = name && /^[\p{L}_][\p{L}\d_.-]*$/u.test(name) ? name : columns.length + 1
    return columns.push(new Column(name ? `the column "${name}"` : `column ${key}`, `--text-columns ${key}`))
  }
  for (let i = 0; i < shape.width; i++) addColumn(given?.[i])
  let count = 0
  let last: Row | undefined
  for await (const row of body()) {
    while (options.ragged && columns.length < row.cells.length) addColumn(undefined)
    for (let i = 0; i < columns.length; i++)
      columns[i]?.see(row.cells[i] ?? '', row.line, row.values ? typeof row.values[i] === 'string' : row.quoted?.[i])
    last = row
    count++
  }
  if (last && /^((grand |sub)?totals?|sum)\b/i.test(last.cells.find(Boolean) ?? ''))
    options.note(
      `${source.name}: ${source.unit ?? 'line'} ${last.line} looks like a row of totals, and is an input like the others.`,
    )

  // A column with neither a name nor content is only a stray delimiter.
  const names =
    given &&
    nameColumns(
      source,
      columns.map(({ filled }, i) => given[i] || (filled > 0 ? '' : undefined)),
      options,
    )
  const isText = textColumnsOf(source, names ?? columns.map((_, i) => String(i + 1)), options)
  const { header } = shape
  const readers = chooseReaders(
    { source, delimiter, header, columns, isText, isWorkbook: top[0]?.values !== undefined },
    options,
  )
  const [, second] = top
  if (
    header &&
    second &&
    options.headerLine === undefined &&
    headsNumbers(top.slice(1), (i) => readers[i] !== byQuotes)
  ) {
    const remedy = `Say which with --header-line ${second.line} or --header-line ${header.line}.`
    throw inputError(
      source,
      second.line,
      `this row looks like a header, and so does ${source.unit ?? 'line'} ${header.line}. ${remedy}`,
    )
  }

  const inputOf = (row: Row): unknown => {
    if (!names) return (options.ragged ? readers.slice(0, row.cells.length) : readers).map((read, i) => read(row, i))
    const object = {}
    for (const [i, name] of names.entries()) if (name !== undefined) setOwn(object, name, readers[i]?.(row, i))
    return object
  }
  async function* entries(): AsyncGenerator<Entry[]> {
    let handful: Entry[] = []
    for await (const row of body()) {
      if (handful.push({ value: inputOf(row), line: row.line }) < HANDFUL) continue
      yield handful
      handful = []
    }
    yield handful
  }
  return { source, entries: entries(), count, columns: names?.filter((name) => name !== undefined) }
}

/** The shape that rows must have, and the names that the header or the options give. Without names, rows are arrays. */
function readHeader(grid: Grid, top: Row[], options: ReadOptions): { shape: Shape; given: string[] | undefined } {
  const { source, delimiter, skipsRows } = grid
  const [first, ...rest] = top
  const header = hasHeader(options) ? first : undefined
  const place = `${source.unit ?? 'line'} ${first?.line}`
  if (header && options.headerLine === undefined) checkHeader(grid, top, place, options)
  else if (skipsRows)
    options.note(
      `${source.name}: what stands above ${place} is left out as a title or a comment. --ragged keeps such rows.`,
    )
  if (options.columns) {
    const { length: width } = options.columns
    return { shape: { header, width, leastWidth: width, origin: '--columns' }, given: [...options.columns] }
  }
  const cells = first?.cells.map((cell) => (options.raw ? cell : unguarded(cell))) ?? []
  if (header && !options.ragged && hasRowNames(header, rest, delimiter)) {
    options.note(
      `${source.name}: the rows have one cell more than the header, so the first is taken for a row's name, under the key "". --columns with --header-line names them otherwise.`,
    )
    cells.unshift('')
  }
  const leastWidth = header ? cells.findLastIndex(Boolean) + 1 : cells.length
  const shape = { header, width: cells.length, leastWidth, origin: header ? `the header on ${place}` : place }
  return { shape, given: options.header === false ? undefined : cells }
}

function checkHeader({ source, skipsRows }: Grid, top: Row[], place: string, { note }: ReadOptions): void {
  const { cells, quoted, line } = top[0] as Row
  const remedy = 'If there is no header, use --no-header or --columns.'
  if (cells.every((cell, i) => cell === '' || (isNumber(cell) && !quoted?.[i]))) {
    const why = `this row of numbers stands where the header should be. ${remedy} If it is the header, use --header-line ${line}.`
    throw inputError(source, line, why)
  }
  const taken = `${source.name}: ${place} is taken as the header (${cells.join(', ').slice(0, 60)})`
  const look = lookOf(top)
  if (look !== 'header')
    note(
      `${taken}${look === 'data' ? ', though it looks like the rows below' : ''}. ${remedy}${skipsRows ? ' --header-line picks another.' : ''}`,
    )
  else if (skipsRows) note(`${taken}. --header-line picks another.`)
}

function nameColumns(source: Source, given: (string | undefined)[], { note }: ReadOptions): (string | undefined)[] {
  const names = uniqueNames(given)
  const made = names.filter((name, i) => name !== given[i])
  if (made.length > 0)
    note(
      `${source.name}: columns with no name of their own are called ${made.join(', ').slice(0, 80)}. --columns with --header-line names them otherwise.`,
    )
  return names
}
