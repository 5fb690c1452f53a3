import type { Requester } from '../../shared/protocol/messages.ts'
import { toJson } from '../../shared/values/json.ts'
import { decodeResults } from '../handle/results.ts'

/** A job's results as JSON Lines, in input order, read from the store only as fast as they are taken. */
export function resultLines(master: Requester, job: string): ReadableStream<Uint8Array> {
  const gone = new AbortController()
  let cursor = 0
  return new ReadableStream({
    async pull(stream) {
      const reply = await master.request('read', { job, order: 'input', cursor }, gone.signal)
      if (reply.spans.length === 0) return stream.close()
      cursor = reply.cursor
      for (const { values } of decodeResults(reply)) stream.enqueue(Buffer.from(`${values.map(toJson).join('\n')}\n`))
    },
    cancel: () => gone.abort(),
  })
}
