import { messageOf } from '../../shared/errors.ts'
import { parseJson } from '../../shared/values/json.ts'
import { countLines } from './decode.ts'
import { checkLength, type Line } from './lines.ts'
import { inputError, type Source } from './source.ts'

export function parseAt(source: Source, { text, line }: Line, remedy = ''): unknown {
  try {
    return parseJson(text)
  } catch (error) {
    const why = messageOf(error)
    const position = Number(/at position (\d+)/.exec(why)?.[1] ?? text.search(/\S/))
    const cause = why.replace(/ (in JSON )?at position.*/, '').replace(/\s+/g, ' ')
    throw inputError(source, line + countLines(text, position), `this is not valid JSON (${cause}).${remedy}`)
  }
}

/** Finds the items of one JSON array without holding all of it. `JSON.parse` checks each. */
export async function* splitArray(source: Source, pieces: AsyncIterable<string>): AsyncGenerator<Line[]> {
  let line = 1
  let item: Line = { text: '', line }
  let depth = 0
  let commas = 0
  let state: 'before' | 'between' | 'string' | 'escape' | 'after' = 'before'
  for await (const piece of pieces) {
    const items: Line[] = []
    let from = 0
    for (let at = 0; at < piece.length; at++) {
      const char = piece[at] as string
      if (char === '\n') line++
      if (state === 'string') {
        if (char === '\\') state = 'escape'
        else if (char === '"') state = 'between'
      } else if (state === 'escape') {
        state = 'string'
      } else if (state !== 'between') {
        if (char.trim() === '') continue
        if (state === 'after')
          throw inputError(source, line, 'there is more after the array. For one value a line, use --format jsonl.')
        if (char !== '[')
          throw inputError(
            source,
            line,
            'a JSON file must hold one array of inputs. For one value a line, use --format jsonl.',
          )
        state = 'between'
        item = { text: '', line }
        from = at + 1
      } else if (depth === 0 && (char === ',' || char === ']')) {
        item.text += piece.slice(from, at)
        if (item.text.trim()) items.push(item)
        else if (char === ',' || commas > 0)
          throw inputError(source, line, 'a comma has no value on one side of it. Remove it.')
        if (char === ']') state = 'after'
        commas++
        item = { text: '', line }
        from = at + 1
      } else if (char === '"') {
        state = 'string'
      } else if (char === '[' || char === '{') {
        depth++
      } else if ((char === ']' || char === '}') && --depth < 0) {
        throw inputError(source, line, `this "${char}" closes nothing.`)
      }
    }
    if (state !== 'before' && state !== 'after') item.text += piece.slice(from)
    checkLength(source, item.line, item.text)
    yield items
  }
  if (state === 'before' || state === 'after') return
  const begins = item.line + countLines(item.text, Math.max(0, item.text.search(/\S/)))
  throw inputError(
    source,
    begins,
    'the array is never closed, so the file is cut short, or a quote or bracket is missing here.',
  )
}
