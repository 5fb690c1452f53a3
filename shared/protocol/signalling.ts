/** The part of PeerJS's signalling protocol that sets up one data channel. It is JSON, over a WebSocket. */
import * as v from 'valibot'
import { LIMITS } from '../limits.ts'

/** The PeerJS id under which a master answers on its own port. */
export const MASTER_PEER_ID = 'master'

const id = v.pipe(v.string(), v.maxLength(128))
const description = v.object({ connectionId: id, sdp: v.object({ sdp: v.string() }) })
const candidate = v.object({ candidate: v.string(), sdpMid: v.nullish(id) })

const signal = v.variant('type', [
  v.object({ type: v.picklist(['OPEN', 'HEARTBEAT', 'LEAVE']) }),
  v.object({ type: v.literal('OFFER'), payload: description }),
  v.object({ type: v.literal('ANSWER'), payload: description }),
  v.object({ type: v.literal('CANDIDATE'), payload: v.object({ connectionId: id, candidate }) }),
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
