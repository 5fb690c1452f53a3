import { pipeline, Readable } from 'node:stream'
import { CsvError, parse } from 'csv-parse'
import { LIMITS } from '../../shared/limits.ts'
import { plural } from '../../shared/text.ts'
import { setOwn } from '../../shared/values/format.ts'
import { Column, isNumber, judgeColumns, toNumber } from './columns.ts'
import { decode } from './decode.ts'
import { CSV_OPTIONS, headsNumbers, type Layout } from './layout.ts'
import type { InputOptions } from './options.ts'
import { inputError, type Source } from './source.ts'

interface Row {
  cells: string[]
  line: number
}

/** Reads a table twice: once to check every row and judge its columns, and then to give its rows as objects. */
export async function readTable(source: Source, layout: Layout, options: InputOptions): Promise<AsyncIterable<object>> {
  let header: Row | undefined
  let last: Row | undefined
  const top: Row[] = []
  let columns: Column[] = []
  for await (const row of rowsOf(source, layout, options)) {
    if (header) {
      checkRow(source, header, row)
      last = row
      if (top.length < 20) top.push(row)
      for (const [i, column] of columns.entries()) column.see(row.cells[i] ?? '', row.line)
    } else {
      header = checkHeader(source, row, options)
      columns = header.cells.map((name) => new Column(`the column "${name}"`))
    }
  }
  if (top[0] && options.headerLine === undefined && headsNumbers(top)) {
    const remedy = `Say which with --header-line ${top[0].line} or --header-line ${header?.line}.`
    throw inputError(source, top[0].line, `this row looks like a header, and so does line ${header?.line}. ${remedy}`)
  }
  if (last && /^((grand |sub)?totals?|sum)\b/i.test(last.cells.find(Boolean) ?? '')) {
    options.notice(`${source.name}: line ${last.line} looks like a row of totals, and is an input like the others.`)
  }
  const marks = options.raw ? [] : judgeColumns(source, columns, layout.delimiter, options)
  // A column with neither a name nor content is only a stray delimiter.
  const kept = (header?.cells ?? []).flatMap((name, i) =>
    name || columns[i]?.numbers || columns[i]?.texts ? [{ name, i }] : [],
  )
  const twice = kept.find(({ name }, at) => kept.findIndex((column) => column.name === name) < at)
  if (twice)
    throw inputError(source, layout.headerLine, `two columns are named "${twice.name}". Give each its own name.`)

  return (async function* () {
    for await (const { cells, line } of rowsOf(source, layout, options)) {
      if (line === header?.line) continue
      const object = {}
      for (const { name, i } of kept) {
        const [cell = '', mark] = [cells[i], marks[i]]
        setOwn(object, name, mark ? (toNumber(cell, mark) ?? null) : cell)
      }
      yield object
    }
  })()
}

function checkHeader(source: Source, header: Row, { headerLine, notice }: InputOptions): Row {
  const { cells, line } = header
  if (headerLine !== undefined) return header
  if (cells.every((cell) => cell === '' || isNumber(cell))) {
    const remedy = 'Add a row of column names, or use --format lines. If it is the header, say so with --header-line.'
    throw inputError(source, line, `this row of numbers stands where the header should be. ${remedy}`)
  }
  if (line > 1 || cells.some(isNumber)) {
    notice(
      `${source.name}: line ${line} is taken as the header (${cells.join(', ').slice(0, 60)}). --header-line picks another.`,
    )
  }
  return header
}

function checkRow(source: Source, header: Row, { cells, line }: Row): void {
  const named = header.cells.findLastIndex(Boolean) + 1
  if (cells.length < named || cells.slice(header.cells.length).some(Boolean)) {
    const counts = `this row has ${plural(cells.length, 'cell')}, but the header on line ${header.line} has ${header.cells.length}`
    throw inputError(
      source,
      line,
      `${counts}. Put quotes around a cell that holds the delimiter, or use --header-line.`,
    )
  }
  if (named > 1 && header.cells.every((name, i) => name === (cells[i] ?? ''))) {
    throw inputError(source, line, 'the header appears again, as it does where files were joined. Remove this line.')
  }
}

/** The rows that are not blank, from the header on. */
async function* rowsOf(source: Source, { delimiter, headerLine }: Layout, options: InputOptions): AsyncGenerator<Row> {
  let line = headerLine
  const parser = parse({
    ...CSV_OPTIONS,
    delimiter,
    max_record_size: LIMITS.valueBytes,
    on_record: (cells, { lines }) => {
      const row = cells.some(Boolean) ? { cells, line } : null
      line = headerLine + lines
      return row as never
    },
  })
  try {
    yield* pipeline(Readable.from(fromLine(decode(source, options), headerLine)), parser, () => {})
  } catch (error) {
    if (!(error instanceof CsvError)) throw error
    const unclosed = 'a quote is opened and never closed. Close it, or write a quote inside a cell as "".'
    const stray =
      'there is text after a closing quote. Put the whole cell in quotes, and write a quote inside it as "".'
    throw inputError(
      source,
      line,
      error.code === 'CSV_QUOTE_NOT_CLOSED'
        ? unclosed
        : error.code.includes('CLOSING_QUOTE')
          ? stray
          : `${error.message.replace(/ at line \d+/, '')}.`,
    )
  }
}

/** What stands above the header need not be valid CSV. */
async function* fromLine(pieces: AsyncIterable<string>, first: number): AsyncGenerator<string> {
  let line = 1
  for await (const piece of pieces) {
    let at = 0
    for (; line < first && at < piece.length; at++) if (piece[at] === '\n') line++
    if (at < piece.length) yield piece.slice(at)
  }
}
