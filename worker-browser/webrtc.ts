import { type DataConnection, Peer } from 'peerjs'
import { randomHex } from '../shared/bytes.ts'
import { LIMITS, MiB } from '../shared/limits.ts'
import { Link } from '../shared/links/link.ts'
import { asideSignal, parseSignal } from '../shared/protocol/signalling.ts'
import { screen, type Target } from '../shared/protocol/target.ts'
import { onAbort } from '../shared/signals.ts'

/** Opens a data channel to a master, with PeerJS. */
export function openDataChannel(target: Target, signal: AbortSignal): Promise<Link> {
  const { server } = target
  const secure = server.protocol === 'https:'
  // Left to itself, PeerJS would ask public STUN and TURN servers.
  const config: RTCConfiguration = { iceServers: [] }
  const peer = new Peer(`w${randomHex(12)}`, {
    host: server.hostname,
    port: Number(server.port || (secure ? 443 : 80)),
    path: server.pathname,
    key: server.searchParams.get('key') ?? 'peerjs',
    secure,
    config,
  })
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      unlisten()
      reject(error)
      peer.removeAllListeners().destroy()
    }
    const call = (): void => {
      let connection: DataConnection
      try {
        connection = peer.connect(target.id, { serialization: 'raw', reliable: true })
      } catch (error) {
        // Chrome allows 500 peer connections a page, and counts closed ones until they are collected. The WebSocket
        // serves this time, and the garbage brings a collection about before the next.
        new ArrayBuffer(128 * MiB)
        fail(error as Error)
        return
      }
      connection.on('error', fail).on('open', () => {
        unlisten()
        peer.off('error', fail)
        connection.off('error', fail)
        resolve(new PeerJsLink(peer, connection))
      })
    }
    // PeerJS hears only what has been screened, and never an offer.
    const [toPeerJs] = peer.socket.listeners('message')
    let called = false
    peer.socket.off('message').on('message', (message) => {
      const heard = parseSignal(JSON.stringify(message))
      if (!heard || heard.type === 'OFFER' || heard.type === 'LEAVE') return
      try {
        screen(heard, target)
      } catch (error) {
        return fail(error as Error)
      }
      if (heard.type === 'ANSWER') message.payload.sdp = { type: 'answer', sdp: heard.payload.sdp.sdp }
      const iceServers = heard.type === 'CANDIDATE' && heard.payload.iceServers
      if (!iceServers) return toPeerJs?.(message)
      config.iceServers = iceServers
      if (!called) call()
      called = true
    })
    peer
      .on('error', fail)
      .on('open', () => peer.socket.send(JSON.parse(asideSignal(target.id, { knock: target.knock }))))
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
  readonly #sayLeaving = (): void => this.#peer.socket.send({ type: 'LEAVE', dst: this.#connection.peer })
}
