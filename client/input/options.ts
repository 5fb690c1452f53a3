import * as v from 'valibot'
import * as o from '../../shared/options.ts'

export const FORMATS = ['jsonl', 'json', 'csv', 'tsv', 'lines', 'xlsx', 'parquet'] as const

/** The options of `rows`. Each answers a question that the reader would otherwise guess at; see docs/files.md. */
export interface RowsOptions {
  /** Default: told from the name and the content. */
  format?: 'jsonl' | 'json' | 'csv' | 'tsv' | 'lines' | 'xlsx' | 'parquet' | undefined
  /** As in `'windows-1251'`. */
  encoding?: string | undefined
  /** What stands between cells. `' '` is any run of spaces and tabs. */
  delimiter?: string | undefined
  /** `false` reads quotes as ordinary characters. */
  quotes?: boolean | undefined
  /** What stands before a quote inside a quoted cell. Default: another quote. */
  escape?: string | undefined
  /** Lines that begin with this are passed over. */
  comment?: string | undefined
  /** `false` is for a table that has none. Its rows arrive as arrays. */
  header?: boolean | undefined
  /** The line of the header, from 1. All above it is passed over. */
  headerLine?: number | undefined
  /** Names for a table that has no header. With `headerLine`, they replace that header. */
  columns?: readonly string[] | undefined
  /** Columns that stay text, by name or by their number from 1. */
  textColumns?: readonly (string | number)[] | undefined
  /** Rows may have fewer or more cells than the header, and none is taken for a title, a comment or a footer. */
  ragged?: boolean | undefined
  /** The decimal mark. */
  decimal?: '.' | ',' | undefined
  /** Keeps every cell and line as the text that it is, and JSON's `$` tags as objects. */
  raw?: boolean | undefined
  /** The key, or the path with dots, of the array that holds the inputs in a JSON object. */
  items?: string | undefined
  /** A workbook's sheet, by name or by its number from 1. Default: the first that has cells. */
  sheet?: string | number | undefined
  /** Hears of each guess that the file itself does not settle. Default: they go to stderr. */
  onNote?: ((text: string) => void) | undefined
}

/** The options as the readers get them. Their notes and errors name the command's flags. */
export interface ReadOptions extends Omit<RowsOptions, 'onNote'> {
  /** Only the first note of each `kind` is passed on. By default, that is its text. */
  note(text: string, kind?: string): void
}

const isKey = (key: unknown): boolean => typeof key === 'string' || (Number.isInteger(key) && Number(key) > 0)

export const rowsOptions = o.optionsOf({
  format: v.optional(o.oneOf(...FORMATS)),
  encoding: v.optional(o.aString),
  delimiter: v.optional(
    o.rule<string>('text with no quote or line end', (text) => typeof text === 'string' && /^[^"\r\n]+$/.test(text)),
  ),
  quotes: v.optional(o.aBoolean),
  escape: v.optional(o.rule<string>('one character', (text) => typeof text === 'string' && text.length === 1)),
  comment: v.optional(o.rule<string>('text', (text) => typeof text === 'string' && text !== '')),
  header: v.optional(o.aBoolean),
  headerLine: v.optional(o.wholeNumber(1)),
  columns: v.optional(
    o.rule<string[]>(
      'an array of names',
      (names) => Array.isArray(names) && names.length > 0 && names.every((name) => typeof name === 'string'),
    ),
  ),
  textColumns: v.optional(
    o.rule<(string | number)[]>('an array of names or numbers', (keys) => Array.isArray(keys) && keys.every(isKey)),
  ),
  ragged: v.optional(o.aBoolean),
  decimal: v.optional(o.oneOf('.', ',')),
  raw: v.optional(o.aBoolean),
  items: v.optional(o.aString),
  sheet: v.optional(o.rule<string | number>('a name, or a number from 1', isKey)),
  onNote: v.optional(o.aFunction<(text: string) => void>()),
})

const OPTION_NAMES: [RegExp, string][] = [
  [/--no-(header|quotes)/g, '{ $1: false }'],
  [/--(raw|ragged)/g, '{ $1: true }'],
  [/--header-line (\d+)/g, '{ headerLine: $1 }'],
  [/--header-line/g, '{ headerLine }'],
  [/--text-columns (\d+)/g, '{ textColumns: [$1] }'],
  [/--text-columns (?!or )(\S*[^\s.])/g, "{ textColumns: ['$1'] }"],
  [/--text-columns/g, '{ textColumns }'],
  [/--decimal ([.,])/g, "{ decimal: '$1' }"],
  [/--(format|items) (\S*[^\s.,])/g, "{ $1: '$2' }"],
  [/--escape '\\'/g, "{ escape: '\\\\' }"],
  [/--comment '#'/g, "{ comment: '#' }"],
  [/--(columns|encoding|delimiter|decimal|sheet|format|items)/g, '{ $1 }'],
  [/--files/g, 'files()'],
]

/** Rewrites the flags in a message as the options of `rows`: `--no-header` becomes `{ header: false }`. */
export function withOptionNames(message: string): string {
  return OPTION_NAMES.reduce((text, [flag, option]) => text.replace(flag, option), message)
}

export function hasHeader({ header, columns, headerLine }: RowsOptions): boolean {
  return headerLine !== undefined || (header !== false && !columns)
}

export function oncePerKind(tell: (text: string) => void): ReadOptions['note'] {
  const kinds = new Set<string>()
  return (text, kind = text) => {
    if (!kinds.has(kind)) tell(text)
    kinds.add(kind)
  }
}
