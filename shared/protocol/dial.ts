/** The calling side of a connection to a master, for workers and scripts alike. */

import { coded, hasCode, ManyhandsError, messageOf } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import type { Link } from '../links/link.ts'
import type { Masters } from '../masters.ts'
import { onAbort } from '../signals.ts'
import { afterWaking } from '../waking.ts'
import { EDITION, FIRST_EDITION } from './editions.ts'
import { type Params, PROTOCOL_VERSION, type Reply } from './messages.ts'
import { Peer } from './peer.ts'

/** One way of reaching a master. When `signal` aborts, `open` must give up and release what it holds. */
export interface Dialer {
  open(signal: AbortSignal): Promise<Link>
  timeoutMs?: number
}

export interface Call {
  masters: Masters
  /** The ways to one master, tried in order. */
  dialers(base: URL): Dialer[]
  hello(): Omit<Params<'hello'>, 'protocol'>
  /** Runs before `hello`, since the master may speak in the frame that carries its welcome. */
  prepare?(peer: Peer): void
  signal: AbortSignal
}

export interface Connection {
  peer: Peer
  welcome: Reply<'hello'>
}

/** WebRTC, with a short deadline when there is a WebSocket to fall back to. */
export function workerDialers(
  { rendezvous }: Masters,
  transport: 'auto' | 'webrtc' | 'websocket',
  webrtc: Dialer['open'],
  websocket: Dialer['open'],
): Dialer[] {
  if (rendezvous) return [{ open: webrtc, timeoutMs: 2 * LIMITS.handshakeMs }]
  if (transport === 'auto') return [{ open: webrtc, timeoutMs: LIMITS.webrtcMs }, { open: websocket }]
  return [{ open: transport === 'webrtc' ? webrtc : websocket }]
}

/** Whether a master has said no in a way that trying again cannot change. */
export function isRefusal(error: unknown): error is ManyhandsError {
  return hasCode(error, 'unauthorized', 'version-mismatch')
}

export async function dial(call: Call): Promise<Connection> {
  let cause: unknown
  const { masters } = call
  const { bases } = masters
  for (const base of bases) {
    for (const dialer of call.dialers(base)) {
      try {
        const connection = await attempt(call, dialer)
        masters.prefer(base)
        return connection
      } catch (error) {
        if (isRefusal(error) || call.signal.aborted) throw error
        cause = error
      }
    }
  }
  if (hasCode(cause, 'limit-exceeded')) throw cause
  if (bases.length === 0)
    throw new ManyhandsError('unreachable', 'The registry lists no master. Start one with --registry.')
  const why = messageOf(cause).replace(/\.$/, '')
  if (masters.rendezvous) {
    const remedy = 'Check that it is running. Between strict networks it needs a TURN server (--ice-server).'
    throw new ManyhandsError(
      'unreachable',
      `Cannot reach the master through ${masters.rendezvous.via.origin} (${why}). ${remedy}`,
      { cause },
    )
  }
  const remedy = /certificate/i.test(why)
    ? 'To trust a certificate of your own, name its file in NODE_EXTRA_CA_CERTS.'
    : 'Check that it is running, and that it listens on an address that this machine can reach (--host).'
  throw new ManyhandsError('unreachable', `Cannot reach the master at ${bases.join(' or ')} (${why}). ${remedy}`, {
    cause,
  })
}

async function attempt(call: Call, { open, timeoutMs = LIMITS.handshakeMs }: Dialer): Promise<Connection> {
  const deadline = new AbortController()
  const giveUp = (): void => deadline.abort(new ManyhandsError('unreachable', 'it did not answer in time'))
  let stopTimer = afterWaking(timeoutMs, giveUp)
  const unlisten = onAbort(call.signal, (error) => deadline.abort(error))
  let peer: Peer | undefined
  try {
    peer = new Peer(await open(deadline.signal))
    stopTimer()
    stopTimer = afterWaking(LIMITS.handshakeMs, giveUp)
    call.prepare?.(peer)
    peer.handlers = { ...peer.handlers, masters: ({ urls, prefer }) => call.masters.hear(urls, prefer) }
    const hello = { ...call.hello(), protocol: PROTOCOL_VERSION, edition: EDITION }
    const welcome = await peer.request('hello', hello, deadline.signal)
    peer.edition = welcome.edition ?? FIRST_EDITION
    call.masters.hear(welcome.masters ?? [])
    return { peer, welcome }
  } catch (error) {
    peer?.drop(coded(error))
    throw error
  } finally {
    stopTimer()
    unlisten()
  }
}
