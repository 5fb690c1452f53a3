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
import { type IceServer, MOST_CANDIDATES, nativeServers, rewriteCandidate } from './ice.ts'

export interface WebRtcOptions {
  publicIp?: string | undefined
  /** The STUN and TURN servers for a caller that has sent `secret` while signalling. */
  iceServersFor?(secret: string, isTunnelled: boolean): IceServer[]
}

/** How a caller's signalling came. */
interface Arrival {
  /** The address at which the caller found this machine. */
  reachedAt: string
  /** The caller's own address, if it came through the tunnel. */
  tunnelledFrom: string | undefined
}

/** The master's end of every data channel, on one UDP port. Only a caller that came through the tunnel gets its own. */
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
   * One that came through the tunnel may be behind NAT as this machine is, so then both ends ask STUN and send.
   */
  answer(socket: WebSocket, caller: string, { reachedAt, tunnelledFrom }: Arrival, onLink: (link: Link) => void): void {
    let link: DataChannelLink | undefined
    /** Only for a tunnelled caller that has shown the key: nobody else can have the master send to an address. */
    let ownServers: IceServer[] | undefined
    let candidates = 0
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
      const { knock, candidate } = signal?.type === 'CANDIDATE' ? signal.payload : {}
      if (knock !== undefined && !link) {
        const iceServers = this.#options.iceServersFor?.(knock, tunnelledFrom !== undefined) ?? []
        if (tunnelledFrom && iceServers.length > 0) ownServers = iceServers
        socket.send(asideSignal(caller, { iceServers }))
      }
      const address = ownServers && candidate && rewriteCandidate(candidate.candidate, tunnelledFrom ?? '')
      if (address && candidates++ < MOST_CANDIDATES) link?.addCandidate(address)
      if (signal?.type !== 'OFFER' || link) return
      const route = { src: MASTER_PEER_ID, dst: caller, connectionId: signal.payload.connectionId }
      const offer = rewriteDescription('offer', signal.payload.sdp.sdp)
      if (!offer) return socket.terminate()
      try {
        link = this.#createLink(socket, route, ownServers ?? reachedAt, (opened) => {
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

  /** `way` is the address at which the caller can reach the shared port, or the servers for a port of its own. */
  #createLink(
    socket: WebSocket,
    route: Route,
    way: string | IceServer[],
    onOpen: (link: Link) => void,
  ): DataChannelLink {
    const { port } = this.#address
    const { publicIp } = this.#options
    const sharesPort = typeof way === 'string'
    if (sharesPort) this.#letGo()
    const link: DataChannelLink = new DataChannelLink(sharesPort ? this.#config : { iceServers: nativeServers(way) }, {
      route,
      signal: (text) => socket.send(text),
      // Gathering leaves out loopback, which is all that a machine without a network has.
      addresses: sharesPort ? [publicIp ?? [], way].flat().map((ip) => `${ip} ${port}`) : [],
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
