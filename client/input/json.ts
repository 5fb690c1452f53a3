import { messageOf } from '../../shared/errors.ts'
import { parseJson } from '../../shared/values/json.ts'
import { mayHaveTags, parseTagged } from '../../shared/values/tagged-json.ts'
import { countLines } from './decode.ts'
import { JsonSplitter } from './json-splitter.ts'
import { type Line, splitLines } from './lines.ts'
import type { ReadOptions } from './options.ts'
import { type Entry, inputError, type Source } from './source.ts'

type Pieces = AsyncIterable<string>

const STRING_OR_CONSTANT = /"[^"\\]*(?:\\.[^"\\]*)*"|(NaN|-?Infinity)/g

export async function* readJsonLines(source: Source, pieces: Pieces, options: ReadOptions): AsyncGenerator<Entry[]> {
  const remedy = ' Each line must hold one JSON value. Otherwise use --format json, or for plain text --format lines.'
  for await (const lines of splitLines(source, pieces))
    yield lines.map((line) => ({ value: parseAt(source, line, options, remedy), line: line.line }))
}

/** The items of one array, or of the arrays at `options.items`. Without that, each top-level object is one input. */
export async function* readJson(source: Source, pieces: Pieces, options: ReadOptions): AsyncGenerator<Entry[]> {
  const splitter = new JsonSplitter(source, options.items)
  for await (const piece of pieces)
    yield splitter.push(piece).map((item) => ({ value: parseAt(source, item, options), line: item.line }))
  splitter.end()
  const [key] = splitter.objects === 1 ? splitter.arrays : []
  if (key !== undefined)
    options.note(
      `${source.name} is one object, and so one input. For an input from each item of "${key}", use --items ${key}.`,
    )
}

export function parseAt(source: Source, { text, line }: Line, { raw, note }: ReadOptions, remedy = ''): unknown {
  try {
    if (raw || !mayHaveTags(text)) return parseJson(text)
    return parseTagged(text, (tag) =>
      note(
        `${source.name}: ${tag} on line ${line}, and its like, are read as the values that they stand for. --raw keeps them as objects.`,
        'tags',
      ),
    )
  } catch (error) {
    const lenient = parsePythonJson(text)
    if (lenient)
      note(`${source.name}: NaN or Infinity on line ${line} is not JSON, and is read as that number.`, 'constants')
    if (lenient) return lenient.value
    const why = messageOf(error)
    const position = Number(/at position (\d+)/.exec(why)?.[1] ?? text.search(/\S/))
    const cause = why.replace(/ (in JSON )?at position.*/, '').replace(/\s+/g, ' ')
    throw inputError(source, line + countLines(text, position), `this is not valid JSON (${cause}).${remedy}`)
  }
}

/** Python writes NaN and Infinity bare. Its whole numbers are exact, so a long one stays a bigint. */
function parsePythonJson(text: string): { value: unknown } | undefined {
  const tagged = text.replace(STRING_OR_CONSTANT, (token, constant) => (constant ? `{"$number":"${constant}"}` : token))
  try {
    return { value: parseTagged(tagged, () => {}, false) }
  } catch {
    return undefined
  }
}
