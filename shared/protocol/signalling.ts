/** The part of PeerJS's signalling protocol that sets up one data channel. It is JSON, over a WebSocket. */

import * as v from 'valibot'
import { socketUrl } from '../address.ts'
import { LIMITS } from '../limits.ts'

/** The PeerJS id under which a master answers on its own port. */
export const MASTER_PEER_ID = 'master'

const id = v.pipe(v.string(), v.maxLength(128))
const description = v.object({ connectionId: id, sdp: v.object({ sdp: v.string() }) })
const candidate = v.object({ candidate: v.string(), sdpMid: v.nullish(id) })

const iceServer = v.object({
  urls: v.union([v.string(), v.array(v.string())]),
  username: v.optional(v.string()),
  credential: v.optional(v.string()),
})
/** What we add to the protocol. It travels as a CANDIDATE, which any PeerServer passes on and PeerJS ignores. */
const aside = v.partial(v.object({ knock: v.string(), iceServers: v.array(iceServer), refused: v.boolean() }))
const src = v.optional(id)

const signal = v.variant('type', [
  v.object({ type: v.picklist(['OPEN', 'HEARTBEAT', 'LEAVE', 'EXPIRE']), src }),
  v.object({ type: v.literal('OFFER'), src, payload: description }),
  v.object({ type: v.literal('ANSWER'), src, payload: description }),
  v.object({
    type: v.literal('CANDIDATE'),
    src,
    payload: v.object({ ...aside.entries, connectionId: id, candidate: v.optional(candidate) }),
  }),
])

export type Signal = v.InferOutput<typeof signal>

/** Returns nothing for what is not a signal. */
export function parseSignal(data: unknown): Signal | undefined {
  if (typeof data !== 'string' || data.length > LIMITS.helloBytes) return undefined
  try {
    return v.parse(signal, JSON.parse(data))
  } catch {
    return undefined
  }
}

export interface Route {
  src: string
  dst: string
  connectionId: string
}

export function descriptionSignal({ connectionId, ...ends }: Route, type: 'offer' | 'answer', sdp: string): string {
  const payload = { type: 'data', connectionId, sdp: { type, sdp }, serialization: 'raw', reliable: true }
  return JSON.stringify({ type: type.toUpperCase(), ...ends, payload })
}

export function candidateSignal({ connectionId, ...ends }: Route, candidate: string, sdpMid: string): string {
  const payload = { type: 'data', connectionId, candidate: { candidate, sdpMid, sdpMLineIndex: 0 } }
  return JSON.stringify({ type: 'CANDIDATE', ...ends, payload })
}

export function asideSignal(dst: string, fields: v.InferOutput<typeof aside>): string {
  return JSON.stringify({ type: 'CANDIDATE', dst, payload: { connectionId: 'aside', ...fields } })
}

/** The id under which a master registers at an outside PeerServer. */
export function pinnedPeerId(pin: string): string {
  return `manyhands-${pin.slice(0, 32)}`
}

/** `server` is a PeerServer's address, with its path and any `?key=`. */
export function peerServerUrl(server: URL, id: string, token: string): string {
  const query = new URLSearchParams({ key: server.searchParams.get('key') ?? 'peerjs', id, token })
  return socketUrl(server, `${server.pathname.replace(/\/?$/, '/')}peerjs?${query}`)
}
