/** What `--shared` stands for: JSON, or a file of any kind. */
import { isUtf8 } from 'node:buffer'
import { existsSync } from 'node:fs'
import { decodeAll } from '../client/input/decode.ts'
import { extensionOf, markedFormat } from '../client/input/formats.ts'
import { parseAt } from '../client/input/json.ts'
import { oncePerKind, type RowsOptions, rowsOptions, withOptionNames } from '../client/input/options.ts'
import { readRows } from '../client/input/rows.ts'
import { openSource, type Source } from '../client/input/source.ts'
import { ManyhandsError, messageOf } from '../shared/errors.ts'
import { LIMITS, MiB } from '../shared/limits.ts'
import { checkOptions } from '../shared/options.ts'
import { parseJson } from '../shared/values/json.ts'

const TEXT = ['.txt', '.text', '.md', '.log']
const BINARY = ['.bin', '.raw']

/** `given` are the options of `rows`, for a table. */
export async function readShared(text: string, given: unknown, note: (text: string) => void): Promise<unknown> {
  const path = text.replace(/^@/, '')
  try {
    if (path === text) return parseJson(text)
  } catch (error) {
    const remedy = `Give JSON, such as '{"limit": 5}', or the path of a file.`
    if (!existsSync(path) && !/^[^{["].*\.\w+$/.test(path))
      throw new ManyhandsError('invalid-argument', `--shared is not valid JSON (${messageOf(error)}). ${remedy}`)
  }
  const options = checkOptions('--shared-options', rowsOptions, given)
  const reword = (message: string): string => {
    const reworded = withOptionNames(message)
    return reworded === message ? message : `${reworded} For --shared, give such options as JSON in --shared-options.`
  }
  const source = await openSource(path)
  const extension = extensionOf(path)
  const { encoding, ...others } = options
  const isRows = markedFormat(source) !== undefined || Object.keys(others).length > 0
  const reading = { ...options, note: oncePerKind((message) => note(reword(message))) }
  const isJson = !isRows && extension.endsWith('json')
  if (!isRows && !isJson && !encoding && !isText(source, extension)) return bytesOf(source)
  const whole = (): Promise<string> =>
    decodeAll(source, { ...reading, keepsReturns: !isJson }).catch((error) =>
      Promise.reject(error instanceof ManyhandsError ? new ManyhandsError(error.code, reword(error.message)) : error),
    )
  if (isJson) return parseAt(source, { text: await whole(), line: 1 }, reading)
  // With an @, a file that holds one JSON value is that value, whatever its name.
  const value = path !== text && !given && (!isRows || /json/.test(extension)) ? asJson(await whole()) : undefined
  if (value) return value.value
  return isRows ? rowsOf(path, { ...options, onNote: note }, reword) : whole()
}

function isText({ head, whole }: Source, extension: string): boolean {
  if (TEXT.includes(extension) || BINARY.includes(extension)) return TEXT.includes(extension)
  if (/^(fffe|feff)/.test(head.toString('hex', 0, 2))) return true
  const sample = whole
    ? head
    : head.subarray(
        0,
        head.findLastIndex((byte) => byte < 0x80),
      )
  return isUtf8(sample) && !sample.some((byte) => byte < 9)
}

async function bytesOf(source: Source): Promise<Uint8Array> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of source.bytes()) {
    size += chunk.length
    if (size > LIMITS.valueBytes)
      throw new ManyhandsError(
        'limit-exceeded',
        `${source.name} is over the ${LIMITS.valueBytes / MiB} MiB that --shared may take. Use --attach.`,
      )
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

async function rowsOf(path: string, options: RowsOptions, reword: (message: string) => string): Promise<unknown[]> {
  const rows: unknown[] = []
  for await (const row of readRows([path], options, { reword })) rows.push(row)
  return rows
}

function asJson(text: string): { value: unknown } | undefined {
  try {
    return { value: parseJson(text) }
  } catch {
    return undefined
  }
}
