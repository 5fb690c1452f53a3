import { createSocket, type Socket } from 'node:dgram'
import type { AddressInfo } from 'node:net'
import type { RtcConfig } from 'node-datachannel'
import type { WebSocket } from 'ws'
import { isWildcard } from '../../../interop/listening/host.ts'
import { LIMITS } from '../../../shared/limits.ts'
import type { Link } from '../../../shared/links/link.ts'
import { rewriteDescription } from '../../../shared/protocol/description.ts'
import { asideSignal, MASTER_PEER_ID, parseSignal, type Route } from '../../../shared/protocol/signalling.ts'
import { RateLimit } from '../../../shared/time.ts'
import { DataChannelLink } from './data-channel.ts'
import type { IceServer } from './ice.ts'

export interface WebRtcOptions {
  publicIp?: string | undefined
  /** The STUN and TURN servers for a caller that has sent `secret` while signalling. */
  iceServersFor?(secret: string): IceServer[]
}

/** The master's end of every data channel, all on one UDP port. */
export class WebRtcPort {
  readonly #address: AddressInfo
  readonly #options: WebRtcOptions
  /** Holds the port while there are no peers. The native library's own listener would never give it back. */
  #holder: Socket | undefined
  #retry: NodeJS.Timeout | undefined
  #closed = false
  readonly #links = new Set<DataChannelLink>()

  constructor(address: AddressInfo, options: WebRtcOptions) {
    this.#options = options
    this.#address = address
    this.#hold()
  }

  /**
   * Plays the PeerServer and the called peer at once, for one offer. Nothing is ever passed on, whatever its `dst`,
   * so volunteers cannot signal each other. A caller's candidates are ignored: its first packet gives its address.
   * `reachedAt` is the address at which the caller found this machine.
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
      const knock = signal?.type === 'CANDIDATE' ? signal.payload.knock : undefined
      if (knock !== undefined)
        socket.send(asideSignal(caller, { iceServers: this.#options.iceServersFor?.(knock) ?? [] }))
      if (signal?.type !== 'OFFER' || link) return
      const route = { src: MASTER_PEER_ID, dst: caller, connectionId: signal.payload.connectionId }
      const offer = rewriteDescription('offer', signal.payload.sdp.sdp)
      if (!offer) return socket.terminate()
      try {
        link = this.#createLink(socket, route, reachedAt, (opened) => {
          clearTimeout(deadline)
          onLink(opened)
        })
        link.answer(offer)
      } catch {
        socket.terminate()
      }
    })
    socket.send(JSON.stringify({ type: 'OPEN' }))
  }

  close(): void {
    for (const link of this.#links) link.close()
    this.#closed = true
    this.#letGo()
  }

  /** The native library lets go of the port a little after its last connection, so this may take some tries. */
  #hold(): void {
    if (this.#closed || this.#links.size > 0 || this.#holder) return
    const { address, family, port } = this.#address
    const holder = createSocket(family === 'IPv6' ? 'udp6' : 'udp4').bind(port, address)
    this.#holder = holder.on('error', () => {
      if (this.#holder !== holder) return
      this.#letGo()
      this.#retry = setTimeout(() => this.#hold(), 100)
    })
  }

  #letGo(): void {
    clearTimeout(this.#retry)
    this.#holder?.close()
    this.#holder = undefined
  }

  get #config(): RtcConfig {
    const { port } = this.#address
    const bound = this.#bindAddress && { bindAddress: this.#bindAddress }
    return { iceServers: [], enableIceUdpMux: true, portRangeBegin: port, portRangeEnd: port, ...bound }
  }

  get #bindAddress(): string | undefined {
    return isWildcard(this.#address.address) ? undefined : this.#address.address
  }

  #createLink(socket: WebSocket, route: Route, reachedAt: string, onOpen: (link: Link) => void): DataChannelLink {
    const { port } = this.#address
    const { publicIp } = this.#options
    this.#letGo()
    const link: DataChannelLink = new DataChannelLink(this.#config, {
      route,
      signal: (text) => socket.send(text),
      // Gathering leaves out loopback, which is all that a machine without a network has.
      addresses: [publicIp ?? [], reachedAt].flat().map((ip) => `${ip} ${port}`),
      opened: () => onOpen(link),
      released: () => {
        this.#links.delete(link)
        this.#hold()
        socket.terminate()
      },
    })
    this.#links.add(link)
    return link
  }
}
