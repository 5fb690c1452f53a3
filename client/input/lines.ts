import { LIMITS, MiB } from '../../shared/limits.ts'
import { inputError, type Source } from './source.ts'

export interface Line {
  text: string
  line: number
}

export function checkLength(source: Source, line: number, text: string): void {
  if (text.length > LIMITS.valueBytes) {
    throw inputError(
      source,
      line,
      `one input is over ${LIMITS.valueBytes / MiB} MiB. Check --format, or if they are in an array within it, use --items.`,
    )
  }
}

/** The lines that are not blank, a handful at a time. */
export async function* splitLines(source: Source, pieces: AsyncIterable<string> | string[]): AsyncGenerator<Line[]> {
  let line = 0
  let rest = ''
  const numbered = (texts: string[]): Line[] =>
    texts.map((text) => ({ text, line: ++line })).filter(({ text }) => text.trim())
  for await (const piece of pieces) {
    const texts = piece.split('\n')
    texts[0] = rest + texts[0]
    rest = texts.pop() as string
    checkLength(source, line + 1, rest)
    yield numbered(texts)
  }
  yield numbered([rest])
}
