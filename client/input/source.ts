import { createReadStream } from 'node:fs'
import { stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { temporaryFolder } from '../../interop/system/temporary.ts'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { MiB } from '../../shared/limits.ts'
import { sleep } from '../../shared/time.ts'
import { fileError } from '../local-files.ts'

/** The start of an input, by which its encoding and format are told. */
const HEAD_BYTES = 1 * MiB
/** A pipe that has gone quiet for this long is judged by what it has given so far. */
const QUIET_MS = 300

/** The bytes of a file or a pipe, unpacked if they were gzipped. */
export interface Source {
  name: string
  /** What its positions are called, if not lines. */
  unit?: 'row'
  /** Set when the bytes lie in this file just as they are. */
  path?: string | undefined
  head: Buffer
  /** `head` is all that there is. */
  whole: boolean
  /** `bytes` may be called more than once. */
  repeatable: boolean
  bytes(): AsyncIterable<Buffer> | Iterable<Buffer>
}

/** An input, and the line or row on which it begins. */
export interface Entry {
  value: unknown
  line: number
}

/** What any format's reader gives. */
export interface Contents {
  source: Source
  /** The inputs, a handful at a time. */
  entries: AsyncIterable<Entry[]>
  count?: number
  /** A table's column names, in their order. An object loses that of names such as `2020`. */
  columns?: string[] | undefined
}

/** Something wrong in an input, at a line of it. */
export function inputError({ name, unit }: Pick<Source, 'name' | 'unit'>, line: number, cause: string): ManyhandsError {
  return new ManyhandsError('invalid-value', `${name}, ${unit ?? 'line'} ${line}: ${cause}`)
}

/** Opens a file, or standard input for `-`. Aborting `stop` lets go of a pipe. */
export async function openSource(path: string, stop?: AbortSignal): Promise<Source> {
  const packed = await openBytes(path, stop).catch((error) => Promise.reject(fileError('read', path, error)))
  if (packed.head.toString('hex', 0, 3) !== '1f8b08') return packed
  async function* bytes(): AsyncGenerator<Buffer> {
    try {
      yield* pipeline(packed.bytes(), createGunzip({ chunkSize: 65_536 }), () => {})
    } catch (cause) {
      const message = `${packed.name} is cut short or damaged: gzip says "${messageOf(cause)}". Fetch it again.`
      throw new ManyhandsError('invalid-value', message, { cause })
    }
  }
  const chunks = bytes()
  const unpacked = await peek(packed.name, chunks, false)
  if (unpacked.whole || !packed.repeatable) return unpacked
  void chunks.return(undefined)
  return { ...unpacked, repeatable: true, bytes }
}

async function openBytes(path: string, stop: AbortSignal | undefined): Promise<Source> {
  const isFile = path !== '-' && (await stat(path)).isFile()
  const stream = path === '-' ? process.stdin : createReadStream(path)
  if (!isFile) stop?.addEventListener('abort', () => stream.destroy())
  const source = await peek(path === '-' ? 'standard input' : path, stream, path === '-')
  if (!isFile) return source
  stream.destroy()
  return source.whole ? { ...source, path } : { ...source, path, repeatable: true, bytes: () => createReadStream(path) }
}

/** Copies the bytes to a temporary file, for a format that must be read twice, or out of order. */
export async function copyToDisk(source: Source): Promise<Source & { path: string }> {
  const path = join(temporaryFolder(), 'input')
  await writeFile(path, source.bytes())
  return { ...source, path, repeatable: true, bytes: () => createReadStream(path) }
}

async function peek(name: string, stream: AsyncIterable<Buffer>, mayPause: boolean): Promise<Source> {
  const chunks: AsyncIterator<Buffer> = stream[Symbol.asyncIterator]()
  const parts: Buffer[] = []
  let next = chunks.next()
  let whole = false
  for (let size = 0; size < HEAD_BYTES; next = chunks.next()) {
    const waited = new AbortController()
    const canJudge = mayPause && showsItsFormat(parts)
    const result = await (canJudge ? Promise.race([next, sleep(QUIET_MS, waited.signal)]) : next)
    waited.abort()
    whole = result?.done === true
    if (!result || result.done) break
    parts.push(result.value)
    size += result.value.length
  }
  next.catch(() => {})
  const head = Buffer.concat(parts)
  async function* bytes(): AsyncGenerator<Buffer> {
    for (let at = 0; at < head.length; at += 65_536) yield head.subarray(at, at + 65_536)
    for (let result = await next; !result.done; result = await chunks.next()) yield result.value
  }
  return { name, head, whole, repeatable: whole, bytes }
}

/** A lone line may be a table's header, or the only line of a JSON array, unless it is a plain value or an object. */
function showsItsFormat(parts: Buffer[]): boolean {
  return (
    /^\s*([{"].*\n|[^[\n,;\t|]+\n|.+\n\s*\S.*\n)/.test(
      parts[0] ? Buffer.concat(parts.slice(0, 8)).toString('latin1', 0, 65_536) : '',
    ) || parts.length > 8
  )
}
