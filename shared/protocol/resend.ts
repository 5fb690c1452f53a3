import { hasCode, ManyhandsError } from '../errors.ts'
import { CALL_DEFAULTS } from '../services/balancer.ts'
import { pastDeadline } from '../services/names.ts'
import { Cancellation, onAbort, type Signal } from '../signals.ts'
import { MAX_TIMER_MS } from '../time.ts'
import type { Params, Reply, RequestType } from './messages.ts'
import type { Peer } from './peer.ts'

/** A connection to a master, or the promise of the next one. */
export type Line = (signal: Signal | undefined) => Peer | Promise<Peer>

/** The master enforces a deadline. This long after it, the caller stops waiting to be told. */
const DEADLINE_SLACK_MS = 250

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

async function callOnce(line: Line, params: Params<'call'>, signal: Signal | undefined): Promise<Reply<'call'>> {
  const timeoutMs = params.policy?.timeoutMs ?? CALL_DEFAULTS.timeoutMs
  const stop = new Cancellation()
  const timer = setTimeout(
    () => stop.abort(pastDeadline(params.name, timeoutMs)),
    Math.min(timeoutMs + DEADLINE_SLACK_MS, MAX_TIMER_MS),
  )
  const unlisten = onAbort(signal, (reason) => stop.abort(reason))
  let peer: Peer | undefined
  try {
    peer = await line(stop)
    return await peer.request('call', params, stop)
  } catch (error) {
    if (!peer?.ended || error !== peer.ended) throw error
    throw new ManyhandsError(
      peer.ended.code,
      `The master was lost during ${params.name}, which may have run. ${peer.ended.message}`,
    )
  } finally {
    clearTimeout(timer)
    unlisten()
  }
}
