import type { Params, Requester } from '../../shared/protocol/messages.ts'
import { decodeValue } from '../../shared/values/reader.ts'

export interface Entry {
  seq: number
  topic: string
  value: unknown
}

/** A stream's entries past `after`, or past this very moment, until `stop` aborts. */
export function follow(master: Requester, params: Params<'follow'>, stop: AbortSignal): AsyncGenerator<Entry, void> {
  const first = master.request('follow', params, stop)
  first.catch(() => {})
  return (async function* () {
    try {
      for (let page = await first; ; page = await master.request('follow', { ...params, after: page.cursor }, stop)) {
        let at = 0
        for (const { seq, topic, bytes } of page.entries) {
          yield { seq, topic, value: decodeValue(page.body.subarray(at, at + bytes)) }
          at += bytes
        }
      }
    } catch (error) {
      if (!stop.aborted) throw error
    }
  })()
}
