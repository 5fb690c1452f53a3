import { pipeline, Readable } from 'node:stream'
import { CsvError, parse } from 'csv-parse'
import { ManyhandsError } from '../../../shared/errors.ts'
import { decode } from '../decode.ts'
import type { ReadOptions } from '../options.ts'
import { type Contents, copyToDisk, inputError, type Source } from '../source.ts'
import { DELIMITERS, findLayout, type Layout } from './layout.ts'
import { RowMaker } from './records.ts'
import type { Row } from './row.ts'
import { readTable } from './table.ts'

/** Reads delimited text. `head` is its start, decoded. */
export async function readCsv(
  given: Source,
  head: string,
  format: 'csv' | 'tsv',
  options: ReadOptions,
): Promise<Contents> {
  const layout = findLayout(head, format === 'tsv' && head.includes('\t') ? ['\t'] : DELIMITERS, options)
  const { delimiter, rival, width, skipsRows } = layout
  const source = given.repeatable ? given : await copyToDisk(given)
  if (rival)
    options.note(
      `${source.name} is split at "${delimiter}", though "${rival}" would fit too. --delimiter says otherwise.`,
    )
  const read = (each: Layout): Promise<Contents> =>
    readTable(
      { source, delimiter: width > 1 ? delimiter : '', skipsRows, rows: () => rowsOf(source, each, options) },
      options,
    )
  try {
    return await read(layout)
  } catch (error) {
    const { cause } = error as Error
    if (!(cause instanceof CsvError) || !(isStrayQuote(cause) || delimiter === '\t')) throw error
    const contents = await read({ ...layout, quotes: false }).catch(() => Promise.reject(error))
    options.note(
      `${source.name}: its quotes do not enclose whole cells, so they are read as ordinary characters, as with --no-quotes.`,
    )
    return contents
  }
}

function isStrayQuote({ code }: CsvError): boolean {
  return code.includes('CLOSING_QUOTE')
}

async function* rowsOf(source: Source, layout: Layout, options: ReadOptions): AsyncGenerator<Row> {
  const maker = new RowMaker(layout, layout.firstLine, options)
  // Where lines end in a bare line feed, a carriage return inside a cell is data.
  const keepsReturns = /^[^\r\n\0]*\n(?![\r\0])/.test(source.head.toString('latin1', 0, 65_536).replace(/"[^"]*"/g, ''))
  const text = fromLine(decode(source, { ...options, keepsReturns }), layout.firstLine)
  try {
    for await (const row of pipeline(Readable.from(text), parse(maker.options), () => {}) as AsyncIterable<Row>) {
      if (row.lastLine > row.line && layout.delimiter === '\t' && row.cells.some((cell) => /\n.*\t/.test(cell))) {
        const span = `lines ${row.line} to ${row.lastLine} are read as one row, since a quote opens in the first and closes in the last`
        options.note(`${source.name}: ${span}. If quotes are ordinary characters, use --no-quotes.`, 'long quote')
      }
      if (!options.escape && row.cells.some((cell) => cell.includes('\\"')))
        options.note(
          `${source.name}: line ${row.line} has \\". If that stands for a quote, use --escape '\\'.`,
          'escape',
        )
      yield row
    }
    if (maker.firstEmpty)
      options.note(
        `${source.name}: line ${maker.firstEmpty} has only empty cells, and is left out. --ragged keeps such rows.`,
      )
  } catch (cause) {
    if (!(cause instanceof CsvError)) throw cause
    const why =
      cause.code === 'CSV_QUOTE_NOT_CLOSED'
        ? 'a quote is opened and never closed. Close it'
        : isStrayQuote(cause)
          ? 'there is text after a closing quote. Put the whole cell in quotes, with "" for a quote inside it'
          : `${cause.message.replace(/ at line \d+/, '')}. Mend the row`
    const remedy = String(cause.raw).includes('\\"')
      ? `if \\" stands for a quote, use --escape '\\'`
      : 'if quotes are ordinary characters, use --no-quotes'
    const { message } = inputError(source, maker.line, `${why}, or ${remedy}.`)
    throw new ManyhandsError('invalid-value', message, { cause })
  }
}

/** What stands above the table need not be valid CSV. */
async function* fromLine(pieces: AsyncIterable<string>, first: number): AsyncGenerator<string> {
  let line = 1
  for await (const piece of pieces) {
    let at = 0
    for (; line < first && at < piece.length; at++) if (piece[at] === '\n') line++
    if (at < piece.length) yield piece.slice(at)
  }
}
