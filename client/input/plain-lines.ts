import { decode } from './decode.ts'
import { type Line, splitLines } from './lines.ts'
import type { ReadOptions } from './options.ts'
import { type Contents, type Entry, inputError, type Source } from './source.ts'
import { readNumber } from './table/cells.ts'
import { Column } from './table/column.ts'
import { chooseMarks } from './table/decimal-marks.ts'

/** Plain lines are one column with no header. A pipe that may never end is judged by its start. */
export async function readPlainLines(source: Source, head: string, options: ReadOptions): Promise<Contents> {
  const column = new Column('the input', '--raw')
  for await (const lines of splitLines(source, options.raw ? [] : source.repeatable ? decode(source, options) : [head]))
    for (const { text, line } of lines) column.see(text.trim(), line)
  const [mark] = chooseMarks(source, [column], '\n', options)
  const read = ({ text, line }: Line): Entry => {
    const value = mark ? readNumber(text.trim(), mark) : text
    if (value !== undefined) return { value, line }
    throw inputError(
      source,
      line,
      `"${text.slice(0, 30)}" is not a number like the lines before it. For text, use --raw.`,
    )
  }
  async function* entries(): AsyncGenerator<Entry[]> {
    for await (const lines of splitLines(source, decode(source, options))) yield lines.map(read)
  }
  return { source, entries: entries() }
}
