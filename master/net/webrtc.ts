import type { AddressInfo } from 'node:net'
import { type DataChannel, IceUdpMuxListener, PeerConnection } from 'node-datachannel'
import type { WebSocket } from 'ws'
import { LIMITS } from '../../shared/limits.ts'
import { Link } from '../../shared/links/link.ts'
import {
  candidateSignal,
  descriptionSignal,
  MASTER_PEER_ID,
  parseSignal,
  type Route,
} from '../../shared/protocol/signalling.ts'
import { RateLimit } from '../../shared/time.ts'
import { isWildcard } from './listen.ts'
import { rewriteOffer } from './offer.ts'

/** The master's end of every data channel, all on one UDP port. */
export class WebRtcPort {
  readonly #address: AddressInfo
  /** Holds the port while there are no peers. */
  readonly #listener: IceUdpMuxListener
  readonly #links = new Set<DataChannelLink>()

  constructor(address: AddressInfo) {
    this.#address = address
    const bindAddress = this.#bindAddress
    this.#listener = bindAddress
      ? new IceUdpMuxListener(address.port, bindAddress)
      : new IceUdpMuxListener(address.port)
    this.#listener.onUnhandledStunRequest(() => {})
  }

  /**
   * Plays the PeerServer and the called peer at once, for one offer. Nothing is ever passed on, whatever its `dst`,
   * so volunteers cannot signal each other. `reachedAt` is the address at which the caller found this machine.
   */
  answer(socket: WebSocket, caller: string, reachedAt: string, onLink: (link: Link) => void): void {
    let link: DataChannelLink | undefined
    const signals = new RateLimit(200, 2)
    const deadline = setTimeout(() => socket.terminate(), LIMITS.handshakeMs)
    socket.on('error', () => socket.terminate())
    socket.on('close', () => {
      clearTimeout(deadline)
      // The socket outlives signalling because its end is the first sign of a killed worker. A proxy may end it too.
      if (link?.connected) link.doubt()
      else link?.close()
    })
    socket.on('message', (data) => {
      const signal = parseSignal(String(data))
      if (!signal || !signals.take()) socket.terminate()
      if (signal?.type === 'LEAVE' && link) Object.assign(link, { left: true }).close()
      if (signal?.type !== 'OFFER' || link) return
      const route = { src: MASTER_PEER_ID, dst: caller, connectionId: signal.payload.connectionId }
      const offer = rewriteOffer(signal.payload.sdp.sdp)
      if (!offer) return socket.terminate()
      try {
        link = this.#createLink(socket, route, reachedAt, (opened) => {
          clearTimeout(deadline)
          onLink(opened)
        })
        link.connection.setRemoteDescription(offer, 'offer')
      } catch {
        socket.terminate()
      }
    })
    socket.send(JSON.stringify({ type: 'OPEN' }))
  }

  close(): void {
    for (const link of this.#links) link.close()
    this.#listener.stop()
  }

  get #bindAddress(): string | undefined {
    return isWildcard(this.#address.address) ? undefined : this.#address.address
  }

  #createLink(socket: WebSocket, route: Route, reachedAt: string, onOpen: (link: Link) => void): DataChannelLink {
    const { port } = this.#address
    const connection = new PeerConnection('', {
      iceServers: [],
      enableIceUdpMux: true,
      portRangeBegin: port,
      portRangeEnd: port,
      ...(this.#bindAddress && { bindAddress: this.#bindAddress }),
    })
    connection.onLocalDescription((sdp) => {
      const mid = /^a=mid:(\S+)/m.exec(sdp)?.[1] ?? '0'
      socket.send(descriptionSignal(route, 'answer', sdp))
      // Gathering leaves out loopback, which is all that a machine without a network has.
      socket.send(candidateSignal(route, `candidate:0 1 UDP 2130706431 ${reachedAt} ${port} typ host`, mid))
    })
    connection.onLocalCandidate((candidate, mid) =>
      socket.send(candidateSignal(route, candidate.replace(/^a=/, ''), mid)),
    )
    const link: DataChannelLink = new DataChannelLink(connection, {
      opened: () => onOpen(link),
      released: () => {
        this.#links.delete(link)
        socket.terminate()
      },
    })
    this.#links.add(link)
    return link
  }
}

class DataChannelLink extends Link {
  readonly transport = 'webrtc'
  readonly connection: PeerConnection
  readonly #released: () => void
  #channel: DataChannel | undefined

  constructor(connection: PeerConnection, events: { opened(): void; released(): void }) {
    super()
    this.connection = connection
    this.#released = events.released
    // `disconnected` is left out: ICE often comes back from it, and heartbeats tell when it does not.
    connection.onStateChange((state) => (state === 'failed' || state === 'closed') && this.close())
    connection.onDataChannel((channel) => {
      if (this.#channel || !this.open || !channel.isOpen()) {
        channel.onClosed(() => {})
        channel.close()
        this.close()
        return
      }
      this.#channel = channel
      channel.onClosed(() => this.close())
      channel.onError(() => this.close())
      channel.onMessage((data) => this.receive(data))
      channel.setBufferedAmountLowThreshold(LIMITS.linkBufferBytes / 2)
      channel.onBufferedAmountLow(() => this.listener?.drained())
      events.opened()
    })
  }

  get connected(): boolean {
    return this.#channel !== undefined
  }

  get bufferedBytes(): number {
    return this.#channel?.isOpen() ? this.#channel.bufferedAmount() : 0
  }

  protected transmit(frame: Uint8Array): void {
    this.#channel?.sendMessageBinary(Buffer.from(frame.buffer, frame.byteOffset, frame.length))
  }

  protected release(): void {
    // Either one left open would keep the process alive.
    this.#channel?.close()
    this.connection.close()
    this.#released()
  }
}
