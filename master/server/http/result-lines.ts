import { decodeResults } from '../../../client/results.ts'
import type { Requester } from '../../../shared/protocol/messages.ts'
import { toJson } from '../../../shared/values/tagged-json.ts'

/**
 * A job's results as JSON Lines, in input order, read from the store only as fast as they are taken. With `from`,
 * they start there and carry their indexes. A job that did not finish says so in a last line, so that a short
 * stream is never taken for a whole one.
 */
export function resultLines(master: Requester, job: string, from?: number): ReadableStream<Uint8Array> {
  const gone = new AbortController()
  let cursor = from ?? 0
  return new ReadableStream({
    async pull(stream) {
      const reply = await master.request('read', { job, order: 'input', cursor }, gone.signal)
      cursor = reply.cursor
      for (const { start, values } of decodeResults(reply)) {
        const lines = values.map((value, i) => toJson(from === undefined ? value : { index: start + i, value }))
        stream.enqueue(Buffer.from(`${lines.join('\n')}\n`))
      }
      if (reply.spans.length > 0) return
      const { state, error = { code: state, message: 'The job was cancelled.' } } = (
        await master.request('watch', { job, logCursor: 0 })
      ).info
      if (state !== 'done')
        stream.enqueue(Buffer.from(`${toJson(from === undefined ? { $error: error } : { error })}\n`))
      stream.close()
    },
    cancel: () => gone.abort(),
  })
}
