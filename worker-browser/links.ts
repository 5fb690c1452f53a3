import { type DataConnection, Peer } from 'peerjs'
import { socketUrl } from '../shared/address.ts'
import { randomHex } from '../shared/bytes.ts'
import { LIMITS, MiB } from '../shared/limits.ts'
import { Link } from '../shared/links/link.ts'
import { opened, WebSocketLink } from '../shared/links/websocket-link.ts'
import { MASTER_PEER_ID } from '../shared/protocol/signalling.ts'
import { onAbort } from '../shared/signals.ts'

export async function openSocket(base: URL, signal: AbortSignal): Promise<Link> {
  return new WebSocketLink(await opened(new WebSocket(socketUrl(base, 'link')), signal))
}

/** Opens a data channel to the master at `base`, with PeerJS. */
export function openDataChannel(base: URL, signal: AbortSignal): Promise<Link> {
  const secure = base.protocol === 'https:'
  const peer = new Peer(`w${randomHex(12)}`, {
    host: base.hostname,
    port: Number(base.port || (secure ? 443 : 80)),
    path: base.pathname,
    secure,
    // Left to itself, PeerJS would ask public STUN and TURN servers.
    config: { iceServers: [] },
  })
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      unlisten()
      reject(error)
      peer.removeAllListeners().destroy()
    }
    peer.on('error', fail).on('open', () => {
      let connection: DataConnection
      try {
        connection = peer.connect(MASTER_PEER_ID, { serialization: 'raw', reliable: true })
      } catch (error) {
        // Chrome allows 500 peer connections a page, and counts closed ones until they are collected. The WebSocket
        // serves this time, and the garbage brings a collection about before the next.
        new ArrayBuffer(128 * MiB)
        return fail(error as Error)
      }
      connection.on('error', fail).on('open', () => {
        unlisten()
        peer.off('error', fail)
        connection.off('error', fail)
        resolve(new PeerJsLink(peer, connection))
      })
    })
    const unlisten = onAbort(signal, (error) => queueMicrotask(() => fail(error)))
  })
}

class PeerJsLink extends Link {
  readonly transport = 'webrtc'
  readonly #peer: Peer
  readonly #connection: DataConnection

  constructor(peer: Peer, connection: DataConnection) {
    super()
    this.#peer = peer
    this.#connection = connection
    connection.on('data', (data) => this.receive(data)).on('close', () => this.close())
    // The signalling socket stays open, because its end is the first sign that the master's process has died.
    peer.on('disconnected', () => this.doubt())
    addEventListener('pagehide', this.#sayLeaving, { capture: true })
    connection.dataChannel.bufferedAmountLowThreshold = LIMITS.linkBufferBytes / 2
    connection.dataChannel.addEventListener('bufferedamountlow', () => this.listener?.drained())
  }

  get bufferedBytes(): number {
    return this.#connection.dataChannel?.bufferedAmount ?? 0
  }

  protected transmit(frame: Uint8Array): void {
    void this.#connection.send(frame)
  }

  protected release(): void {
    removeEventListener('pagehide', this.#sayLeaving, { capture: true })
    this.#peer.destroy()
  }

  /** A closing tab's last words on a data channel are often lost, and without any it would be taken to have crashed. */
  readonly #sayLeaving = (): void => this.#peer.socket.send({ type: 'LEAVE', dst: MASTER_PEER_ID })
}
