/**
 * What a peer can do within one protocol version. Each end names its edition in `hello`; one that names none is of
 * the first. The second has files, the web platform in tasks, errors as values, the fields of what a task threw,
 * pools, long batches, runners for other languages, and the GPU.
 */
import { concat } from '../bytes.ts'
import { Failure } from '../errors.ts'
import { decodeValue } from '../values/reader.ts'
import { scanPack } from '../values/scan.ts'
import { encodeFailure } from '../values/writer.ts'
import type { Handlers, Requester } from './messages.ts'
import type { WorkerInfo } from './records.ts'

export const FIRST_EDITION = 1
export const EDITION = 2

/** Results as a peer of the first edition can read them: their failures have only a name, a message and a stack. */
export function firstEditionResults(body: Uint8Array, count: number): Uint8Array {
  const pack = scanPack(body, count)
  if (pack.failures === 0) return body
  const plain = (_: unknown, i: number): Uint8Array => {
    if (!pack.failedAt(i)) return pack.cut(i, i + 1)
    const { code, message, name, stack } = decodeValue(pack.cut(i, i + 1)) as Failure
    return encodeFailure(new Failure(code, message, name, stack))
  }
  return concat(Array.from({ length: count }, plain))
}

/** The answers that a script of the first edition could not read as they are. It has no name for the local transport. */
export function firstEditionAnswers(master: Requester): Handlers {
  const renamed = <T extends { workers: WorkerInfo[] }>(reply: T): T => ({
    ...reply,
    workers: reply.workers.map((worker) =>
      worker.transport === 'local' ? { ...worker, transport: 'memory' } : worker,
    ),
  })
  return {
    workers: (params, { signal }) => master.request('workers', params, signal).then(renamed),
    overview: (params, { signal }) => master.request('overview', params, signal).then(renamed),
    read: async (params, { signal }) => {
      const reply = await master.request('read', params, signal)
      const count = reply.spans.reduce((sum, span) => sum + span.count, 0)
      return { ...reply, body: firstEditionResults(reply.body, count) }
    },
  }
}
