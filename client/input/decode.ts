/** From bytes to text, in the one place that knows about encodings and line ends. */

import { isAscii, isUtf8 } from 'node:buffer'
import iconv from 'iconv-lite'
import { ManyhandsError } from '../../shared/errors.ts'
import type { ReadOptions } from './options.ts'
import { inputError, type Source } from './source.ts'

type TextOptions = Pick<ReadOptions, 'encoding' | 'note'> & {
  /** Leaves carriage returns as they are. */
  keepsReturns?: boolean
}

const MARKS: [hex: string, encoding: string][] = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
  ['efbbbf', 'utf-8'],
]
const NOT_TEXT: [hex: string, remedy: string][] = [
  ['504b0304', 'this is a zip archive. Unpack it, or if it is a workbook, use --format xlsx.'],
  ['d0cf11e0', 'this is an old or encrypted Excel workbook. Save it as .xlsx or CSV.'],
  ['5041523115', 'this is Parquet. Use --format parquet.'],
  ['425a6839314159', 'this is compressed with bzip2. Unpack it first.'],
  ['fd377a585a00', 'this is compressed with xz. Unpack it first.'],
  ['28b52ffd', 'this is compressed with zstd. Unpack it first.'],
  ['89504e47', 'this is a picture. To make each file one input, use --files.'],
  ['ffd8ff', 'this is a picture. To make each file one input, use --files.'],
]

/**
 * What Western European text does not have, but another code page looks like when it is read as Windows-1252:
 * unassigned bytes, a run of accented letters, or a symbol inside a word.
 */
const NOT_WESTERN = new RegExp(
  [
    /[\ufffd\u0081\u008d\u008f\u0090\u009d]/,
    /[\u0080-\uffff]{4}|(?<![a-zA-Z])[À-ÿ]{3}(?![a-zA-Z])/,
    /[a-zA-ZÀ-ÿ][ƒ†‡ˆ‰˜‚„¡-¬¯±³¶¸¹¼-¿][a-zÀ-ÿ]/,
  ]
    .map(({ source }) => source)
    .join('|'),
)

function markedEncoding(source: Source): string | undefined {
  const start = source.head.subarray(0, 8).toString('hex')
  const binary = NOT_TEXT.find(([hex]) => start.startsWith(hex))
  if (binary) throw inputError(source, 1, binary[1])
  return MARKS.find(([hex]) => start.startsWith(hex))?.[1]
}

/** UTF-16 without a mark shows in the zero bytes of its commas, digits and line ends. */
function unmarkedUtf16({ head }: Source): string | undefined {
  const zeros = [0, 0] as [number, number]
  const sample = head.subarray(0, 4096)
  for (const [i, byte] of sample.entries()) if (byte === 0) zeros[(i % 2) as 0 | 1]++
  if (Math.max(...zeros) < sample.length / 20 || sample.length === 0) return undefined
  return zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be'
}

/** How many bytes at the end of `bytes` begin a UTF-8 character that is not complete. */
function unfinished(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back] as number
    if (byte >= 0xc0) return back < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? back : 0
    if (byte < 0x80) return 0
  }
  return 0
}

export function countLines(text: string, end: number = text.length): number {
  let lines = 0
  for (let at = text.indexOf('\n'); at >= 0 && at < end; at = text.indexOf('\n', at + 1)) lines++
  return lines
}

/** The text of a source, in pieces, with every line end as `\n` and no byte-order mark. */
export async function* decode(source: Source, options: TextOptions, bytes = source.bytes()): AsyncGenerator<string> {
  if (options.encoding && !iconv.encodingExists(options.encoding)) {
    throw new ManyhandsError(
      'invalid-argument',
      `There is no encoding "${options.encoding}". Try utf-8, windows-1250 or shift_jis.`,
    )
  }
  const declared = markedEncoding(source) ?? options.encoding ?? unmarkedUtf16(source)
  const decoder = declared && !/^utf-?8$/i.test(declared) ? iconv.getDecoder(declared) : undefined
  let guess: 'ascii' | 'utf-8' | 'western' = declared ? 'utf-8' : 'ascii'
  let line = 1
  let held: Buffer = Buffer.alloc(0)
  let last = '\n'

  const tidy = (raw: string, suspect?: RegExp): string => {
    let text = last === '\r' && !options.keepsReturns ? raw.replace(/^\n/, '') : raw
    if (text.includes('\r') && !options.keepsReturns) text = text.replace(/\r\r?\n|\r/g, '\n')
    // Files that were joined together have a mark at the start of each, and DOS ended a file with Ctrl-Z.
    if (/[\r\n]/.test(last)) text = text.replace(/^\ufeff+/, '')
    text = text.replaceAll('\n\ufeff', '\n')
    if (text.endsWith('\x1a')) text = text.slice(0, -1)
    const zero = text.indexOf('\0')
    if (zero >= 0)
      throw inputError(
        source,
        line + countLines(text, zero),
        'there is a zero byte, so this is not text. To make each file one input, use --files.',
      )
    const at = suspect ? text.search(suspect) : -1
    if (at >= 0) {
      const remedy =
        'Name its encoding with --encoding, such as windows-1250, windows-1251, cp850 or shift_jis, or save it as UTF-8.'
      throw inputError(source, line + countLines(text, at), `the text is not valid ${declared ?? 'UTF-8'}. ${remedy}`)
    }
    last = raw.at(-1) ?? last
    line += countLines(text)
    return text
  }

  const guessing = (chunk: Buffer): string => {
    if (guess !== 'western' && isUtf8(chunk)) {
      if (!isAscii(chunk)) guess = 'utf-8'
      return tidy(chunk.toString())
    }
    // Accented letters that are valid UTF-8 beside bytes that are not: the file is damaged, or a mixture.
    if (guess === 'utf-8' || /[\u00a0-\u017f]/.test(chunk.toString())) return tidy(chunk.toString(), /\ufffd/)
    const firstLine = line
    const text = tidy(iconv.decode(chunk, 'windows-1252'), NOT_WESTERN)
    const word = guess === 'ascii' && /[^\s,;"]*[^\0-\x7f][^\s,;"]*/.exec(text)
    if (word) {
      const place = `line ${firstLine + countLines(text, word.index)} has "${word[0].slice(0, 30)}"`
      options.note(
        `${source.name} is not UTF-8, so it is read as Windows-1252: ${place}. If that is wrong, use --encoding.`,
      )
    }
    guess = 'western'
    return text
  }

  for await (const chunk of bytes) {
    if (decoder) {
      yield tidy(decoder.write(chunk), /\ufffd/)
    } else {
      const joined = held.length > 0 ? Buffer.concat([held, chunk]) : chunk
      const end = joined.length - unfinished(joined)
      held = joined.subarray(end)
      yield guessing(joined.subarray(0, end))
    }
  }
  // A sample may stop in the middle of a character.
  if (Array.isArray(bytes) && !source.whole) return
  if (decoder && /^utf-?(16|32)/i.test(declared ?? '') && source.whole && source.head.length % 2) {
    throw inputError(source, line, 'the text ends in the middle of a character, so the file is cut short.')
  }
  yield decoder ? tidy(decoder.end() ?? '', /\ufffd/) : guessing(held)
}

/** The text of a source's head, up to its last whole line. */
export async function decodeHead(source: Source, options: TextOptions): Promise<string> {
  let text = ''
  for await (const piece of decode(source, options, [source.head])) text += piece
  return source.whole || !text.includes('\n') ? text : text.slice(0, text.lastIndexOf('\n') + 1)
}

/** The whole text of a source, however it was saved. */
export async function decodeAll(source: Source, options: TextOptions): Promise<string> {
  let text = ''
  for await (const piece of decode(source, options)) text += piece
  return text
}
