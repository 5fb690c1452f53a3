/** Tells a file's format, and opens it with that format's reader. */
import { extname } from 'node:path'
import { decode, decodeHead } from './decode.ts'
import { readJson, readJsonLines } from './json.ts'
import type { ReadOptions } from './options.ts'
import { readPlainLines } from './plain-lines.ts'
import { type Contents, openSource, type Source } from './source.ts'
import { readCsv } from './table/csv.ts'
import { DELIMITERS, findLayout, type Layout } from './table/layout.ts'

type Format = NonNullable<ReadOptions['format']>

const EXTENSIONS: Record<string, Format> = {
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.csv': 'csv',
  '.tsv': 'tsv',
  '.tab': 'tsv',
  '.xlsx': 'xlsx',
  '.xlsm': 'xlsx',
  '.parquet': 'parquet',
}
const TABLE_FLAGS = { header: '--no-header', headerLine: '--header-line', columns: '--columns', ragged: '--ragged' }
const CSV_FLAGS = { delimiter: '--delimiter', quotes: '--no-quotes' }
/** The options that only some formats have a use for. */
const FLAGS: [Record<string, string>, Format[]][] = [
  [TABLE_FLAGS, ['csv', 'tsv', 'xlsx']],
  [CSV_FLAGS, ['csv', 'tsv']],
  [{ textColumns: '--text-columns' }, ['csv', 'tsv', 'xlsx', 'parquet']],
  [{ items: '--items' }, ['json', 'jsonl']],
  [{ sheet: '--sheet' }, ['xlsx']],
]

export function extensionOf(name: string): string {
  return extname(name.replace(/\.gz$/i, '')).toLowerCase()
}

/** The format that a file's name or its first bytes settle. */
export function markedFormat({ name, head }: Source): Format | undefined {
  const start = head.toString('latin1', 0, 5)
  if (start === 'PAR1\x15') return 'parquet'
  if (start.startsWith('PK\x03\x04') && head.includes('xl/')) return 'xlsx'
  return EXTENSIONS[extensionOf(name)]
}

export async function openContents(path: string, options: ReadOptions, stop?: AbortSignal): Promise<Contents> {
  const source = await openSource(path, stop)
  const marked = options.format ?? markedFormat(source)
  const head = marked === 'xlsx' || marked === 'parquet' ? '' : await decodeHead(source, options)
  const format = marked ?? guessFormat(source, head, options)
  for (const [flags, formats] of FLAGS) {
    for (const flag of formats.includes(format) ? [] : given(flags, options))
      options.note(`${source.name} is read as ${format}, so ${flag} does nothing to it.`)
  }
  if (format === 'xlsx') return (await import('./table/xlsx.ts')).readWorkbook(source, options)
  if (format === 'parquet') return (await import('./parquet.ts')).readParquet(source, options)
  if (format === 'csv' || format === 'tsv') return readCsv(source, head, format, options)
  if (format === 'lines') return readPlainLines(source, head, options)
  const read = format === 'json' || options.items !== undefined ? readJson : readJsonLines
  return { source, entries: read(source, decode(source, options), options) }
}

function given(flags: Record<string, string>, options: object): string[] {
  return Object.entries(flags).flatMap(([name, flag]) => {
    const value = Reflect.get(options, name)
    return (flag.startsWith('--no-') ? value === false : value) ? flag : []
  })
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

function guessFormat(source: Source, head: string, options: ReadOptions): Format {
  const { note } = options
  const [first = '', second] = head.trim().split(/\s*\n\s*/, 2)
  const extension = extensionOf(source.name)
  if (options.items !== undefined) return 'json'
  if (!extension.endsWith('json') && given({ ...TABLE_FLAGS, ...CSV_FLAGS }, options).length > 0) return 'csv'
  // One object is read alike whether it is on one line or many.
  if (first === '{' || (/^\{\s*"/.test(first) && second === undefined && (source.whole || !isJson(first))))
    return 'json'
  if (/^[[{"]/.test(first) && isJson(first) && (second !== undefined || first[0] !== '[')) return 'jsonl'
  if (extension.endsWith('json') || /^\[\s*($|[[\]{"]|-?\d[\d.]*\s*(,|\]$|$))/.test(first)) return 'json'
  const lines = head.split('\n', 200).filter((line) => line.trim())
  const allJson = lines.every(isJson)
  if (/^\{\s*"/.test(first) || (allJson && lines.some((line) => /^\s*[[{"]/.test(line)))) return 'jsonl'
  // Prose has commas too, but with a space after them. Excel saves "Unicode text" as .txt, with tabs.
  const layout = findLayout(head, extension === '.txt' || first.includes(', ') ? ['\t'] : DELIMITERS, {})
  const isTable = ({ width, regularity }: Layout): boolean => second !== undefined && width > 1 && regularity >= 0.8
  if (isTable(layout)) {
    note(`${source.name} is read as a table with a header. For one text a line, use --format lines.`)
    return layout.delimiter === '\t' ? 'tsv' : 'csv'
  }
  const asLines = `${source.name} is read as one text a line.`
  if (!options.decimal && isTable(findLayout(head, DELIMITERS, { header: false })))
    note(`${asLines} If it is a table, use --format csv, or --no-header if it has none.`)
  else if (allJson && lines.some((line) => /^\s*[tfn]/.test(line)))
    note(`${asLines} If it is JSON Lines, use --format jsonl.`)
  return 'lines'
}
