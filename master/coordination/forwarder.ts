import { follow } from '../../client/coordination/follow.ts'
import { connectNats } from '../../interop/nats.ts'
import type { Requester } from '../../shared/protocol/messages.ts'
import type { Stream } from '../../shared/protocol/records.ts'
import { withTimeout } from '../../shared/time.ts'
import { toJson } from '../../shared/values/tagged-json.ts'
import type { Store } from '../store/store.ts'

export interface Forwarder {
  /** Sends both streams on, from where the last forwarder stopped, until `stop` aborts or NATS fails. */
  forward(stop: AbortSignal): Promise<void>
  close(): Promise<void>
}

/** Forwards a master's events and published messages to NATS, at least once. */
export async function openForwarder(where: string, master: Requester, store: Store): Promise<Forwarder> {
  const nats = await connectNats(where)
  const cursor = async (stream: Stream): Promise<number> =>
    Number(await store.setting(`nats ${stream}`, String(await store.streamEnd(stream))))
  await Promise.all([cursor('events'), cursor('messages')])

  const send = async (stream: Stream, stop: AbortSignal): Promise<void> => {
    for await (const { seq, topic, value } of follow(master, { stream, after: await cursor(stream) }, stop)) {
      if (stream === 'events') nats.publish(`manyhands.events.${topic}`, toJson({ ...(value as object), seq }))
      else nats.publish(`manyhands.topics.${topic}`, toJson(value))
      await withTimeout(3000, nats.flush())
      store.saveSetting(`nats ${stream}`, String(seq)).catch(() => {})
    }
  }
  const forward = async (stop: AbortSignal): Promise<void> => {
    const failed = new AbortController()
    const either = AbortSignal.any([stop, failed.signal])
    await Promise.all([send('events', either), send('messages', either)]).finally(() => failed.abort())
  }
  return { forward, close: () => nats.close() }
}
