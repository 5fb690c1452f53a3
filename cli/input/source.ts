import { createReadStream } from 'node:fs'
import { appendFile, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { ManyhandsError } from '../../shared/errors.ts'
import { MiB } from '../../shared/limits.ts'
import { sleep } from '../../shared/time.ts'
import { fileError, temporaryFolder } from '../files.ts'

/** The start of an input, by which its encoding and format are told. */
const HEAD_BYTES = 1 * MiB
/** A pipe that has gone quiet for this long is judged by what it has given so far. */
const QUIET_MS = 300

/** The bytes of a file or a pipe. */
export interface Source {
  name: string
  head: Buffer
  /** `head` is all that there is. */
  whole: boolean
  /** `bytes` may be called more than once. */
  repeatable: boolean
  bytes(): AsyncIterable<Buffer> | Iterable<Buffer>
}

/** Something wrong in an input, at a line of it. */
export function inputError({ name }: { name: string }, line: number, cause: string): ManyhandsError {
  return new ManyhandsError('invalid-value', `${name}, line ${line}: ${cause}`)
}

export async function openSource(path: string, stop: AbortSignal): Promise<Source> {
  try {
    const stream = path === '-' ? process.stdin : createReadStream(path)
    stop.addEventListener('abort', () => stream.destroy())
    const source = await peek(path === '-' ? 'standard input' : path, stream)
    if (path === '-' || source.whole || !(await stat(path)).isFile()) return source
    stream.destroy()
    return { ...source, repeatable: true, bytes: () => createReadStream(path) }
  } catch (error) {
    throw fileError('read', path, error)
  }
}

/** Copies a pipe to the disk, for a format that must be read twice. */
export async function spool(source: Source): Promise<Source> {
  if (source.repeatable) return source
  const file = join(temporaryFolder(), 'input')
  await writeFile(file, '')
  for await (const chunk of source.bytes()) await appendFile(file, chunk)
  return { ...source, repeatable: true, bytes: () => createReadStream(file) }
}

async function peek(name: string, stream: Readable): Promise<Source> {
  const chunks: AsyncIterator<Buffer> = stream[Symbol.asyncIterator]()
  const parts: Buffer[] = []
  let next = chunks.next()
  let whole = false
  for (let size = 0; size < HEAD_BYTES; next = chunks.next()) {
    const waited = new AbortController()
    const canJudge = !('path' in stream) && showsItsFormat(parts)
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
