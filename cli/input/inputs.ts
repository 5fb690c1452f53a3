import { extname } from 'node:path'
import { ManyhandsError } from '../../shared/errors.ts'
import { Column, judgeColumns, toNumber } from './columns.ts'
import { decode, decodeHead } from './decode.ts'
import { parseAt, splitArray } from './json.ts'
import { findLayout, type Layout } from './layout.ts'
import { type Line, splitLines } from './lines.ts'
import type { Format, InputOptions } from './options.ts'
import { inputError, openSource, type Source, spool } from './source.ts'
import { readTable } from './table.ts'

const DELIMITERS = [';', '\t', ',', '|']
const EXTENSIONS: Record<string, Format> = {
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.csv': 'csv',
  '.tsv': 'tsv',
  '.tab': 'tsv',
}

/** Opens a file, or standard input for `-`, as a stream of inputs. Aborting `stop` lets go of it. */
export async function openInputs(
  path: string,
  given: InputOptions,
  stop: AbortSignal,
): Promise<AsyncIterable<unknown>> {
  const said = new Set<string>()
  const options = { ...given, notice: (text: string) => said.has(text) || (said.add(text) && given.notice(text)) }
  const source = await openSource(path, stop)
  const head = await decodeHead(source, options)
  const format = options.format ?? EXTENSIONS[extname(path).toLowerCase()] ?? guessFormat(source, head, options)
  if (format === 'json') return each(splitArray(source, decode(source, options)), (item) => parseAt(source, item))
  if (format === 'lines') return readLines(source, head, options)
  if (format === 'jsonl') {
    const remedy = ' Each line must hold one JSON value; for plain text, use --format lines.'
    return each(splitLines(source, decode(source, options)), (line) => parseAt(source, line, remedy))
  }
  const layout = findLayout(head, format === 'tsv' && head.includes('\t') ? ['\t'] : DELIMITERS, options.headerLine)
  if (layout.rival)
    options.notice(
      `${source.name} is split at "${layout.delimiter}", though "${layout.rival}" would fit too. A first line of sep=${layout.rival} says otherwise.`,
    )
  if (options.headerLine !== undefined && (options.headerLine < 1 || layout.width === 0)) {
    throw new ManyhandsError(
      'invalid-argument',
      `${source.name} has no header on line ${options.headerLine}. Lines count from 1.`,
    )
  }
  return readTable(await spool(source), layout, options)
}

async function* each(handfuls: AsyncIterable<Line[]>, read: (line: Line) => unknown): AsyncGenerator<unknown> {
  for await (const lines of handfuls) for (const line of lines) yield read(line)
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

function guessFormat(source: Source, head: string, { notice, headerLine }: InputOptions): Format {
  const [first = '', second] = head.trim().split(/\s*\n\s*/, 2)
  const extension = extname(source.name).toLowerCase()
  if (/^[[{"]/.test(first) && isJson(first) && (second !== undefined || first[0] !== '[')) return 'jsonl'
  if (extension === '.json' || /^\[\s*($|[[\]{"]|-?\d[\d.]*\s*(,|\]$|$))/.test(first)) return 'json'
  const lines = head.split('\n', 200).filter((line) => line.trim())
  if (/^\{\s*("|$)/.test(first) || (lines.every(isJson) && lines.some((line) => /^\s*[[{"]/.test(line)))) return 'jsonl'
  if (headerLine !== undefined) return 'csv'
  // Prose has commas too, but with a space after them. Excel saves "Unicode text" as .txt, with tabs.
  const layout = findLayout(head, extension === '.txt' || first.includes(', ') ? ['\t'] : DELIMITERS, headerLine)
  const isTable = ({ width, regularity }: Layout): boolean => second !== undefined && width > 1 && regularity >= 0.8
  if (!isTable(layout)) {
    if (isTable(findLayout(head, DELIMITERS)))
      notice(`${source.name} is read as one text a line. If it is a table, use --format csv.`)
    return 'lines'
  }
  notice(`${source.name} is read as a table with a header. For one text a line, use --format lines.`)
  return layout.delimiter === '\t' ? 'tsv' : 'csv'
}

/** Plain lines are one column with no header. A pipe that may never end is judged by its start. */
async function readLines(source: Source, head: string, options: InputOptions): Promise<AsyncIterable<unknown>> {
  const column = new Column('the input')
  for await (const lines of splitLines(
    source,
    options.raw ? [] : source.repeatable ? decode(source, options) : [head],
  )) {
    for (const { text, line } of lines) column.see(text.trim(), line)
  }
  const [mark] = judgeColumns(source, [column], '\n', options)
  return each(splitLines(source, decode(source, options)), ({ text, line }) => {
    const value = mark ? toNumber(text.trim(), mark) : text
    if (value !== undefined) return value
    throw inputError(
      source,
      line,
      `"${text.slice(0, 30)}" is not a number like the lines before it. For text, use --raw.`,
    )
  })
}

/** The whole text of a file, however it was saved. */
export async function readText(path: string, notice: InputOptions['notice']): Promise<string> {
  let text = ''
  for await (const piece of decode(await openSource(path, new AbortController().signal), { notice })) text += piece
  return text
}
