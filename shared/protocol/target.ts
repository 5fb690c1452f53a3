import type { Masters } from '../masters.ts'
import { rewriteDescription } from './description.ts'
import { MASTER_PEER_ID, pinnedPeerId, type Signal } from './signalling.ts'

/** Whom a worker calls for a data channel, and through which PeerServer. */
export interface Target {
  server: URL
  id: string
  /** What it shows to be told the ICE servers. Through an outside PeerServer it is never the key. */
  knock: string
  /** Set when the PeerServer is not the master's own, and so is not trusted. */
  pin?: string
}

export function targetOf(base: URL, { rendezvous, key }: Masters, token?: string): Target {
  if (!rendezvous) return { server: base, id: MASTER_PEER_ID, knock: token ?? key ?? '' }
  const { via, pin, pass } = rendezvous
  return { server: via, id: pinnedPeerId(pin), knock: pass, pin }
}

/** Throws if a signal shows that the call has failed. Makes an answer safe to hand to WebRTC. */
export function screen(signal: Signal, { pin }: Target): void {
  if (signal.type === 'EXPIRE') throw new Error('it is not at the PeerServer')
  if (signal.type === 'CANDIDATE' && signal.payload.refused) throw new Error('this join link has been replaced')
  if (signal.type !== 'ANSWER' || pin === undefined) return
  const sdp = rewriteDescription('answer', signal.payload.sdp.sdp, pin)
  if (!sdp) throw new Error('whoever answered is not the master that the join link names')
  signal.payload.sdp.sdp = sdp
}
