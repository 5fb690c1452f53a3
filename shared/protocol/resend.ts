import { hasCode, ManyhandsError } from '../errors.ts'
import { byDeadline } from '../services/deadline.ts'
import type { Signal } from '../signals.ts'
import type { Params, Reply, RequestType } from './messages.ts'
import type { Peer } from './peer.ts'

/** A connection to a master, or the promise of the next one. */
export type Line = (signal: Signal | undefined) => Peer | Promise<Peer>

/** Makes a request, and makes it again after a reconnect. A call is the exception, since it may already have run. */
export function requestOver<T extends RequestType>(
  line: Line,
  type: T,
  params: Params<T>,
  signal?: Signal,
): Promise<Reply<T>> {
  if (type === 'relay') return Promise.resolve(line(signal)).then((peer) => peer.request(type, params, signal))
  return type === 'call'
    ? (callOnce(line, params as Params<'call'>, signal) as Promise<Reply<T>>)
    : persist(line, type, params, signal)
}

async function persist<T extends RequestType>(
  line: Line,
  type: T,
  params: Params<T>,
  signal?: Signal,
): Promise<Reply<T>> {
  for (;;) {
    const peer = await line(signal)
    try {
      return await peer.request(type, params, signal)
    } catch (error) {
      if (error !== peer.ended || !hasCode(error, 'disconnected')) throw error
    }
  }
}

function callOnce(line: Line, params: Params<'call'>, signal: Signal | undefined): Promise<Reply<'call'>> {
  return byDeadline(params.name, params.policy?.timeoutMs, signal, async (stop) => {
    const peer = await line(stop)
    try {
      return await peer.request('call', params, stop)
    } catch (error) {
      if (!peer.ended || error !== peer.ended) throw error
      throw new ManyhandsError(
        peer.ended.code,
        `The master was lost during ${params.name}, which may have run. ${peer.ended.message}`,
      )
    }
  })
}
