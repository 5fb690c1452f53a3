import { once } from 'node:events'
import { type IncomingMessage, type Server, STATUS_CODES } from 'node:http'
import { type AddressInfo, isIP, type Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { getRequestListener } from '@hono/node-server'
import type { Hono } from 'hono'
import { createWebSocketStream, WebSocketServer } from 'ws'
import {
  Admission,
  addressKey,
  callerAddress,
  type Ticket,
  tunnelledAddress,
} from '../../interop/listening/admission.ts'
import { createHttpServer } from '../../interop/listening/http-server.ts'
import type { TlsOptions } from '../../interop/listening/tls.ts'
import { acceptBareConnect } from '../../interop/rpcx/bare-connect.ts'
import { unbracketed } from '../../interop/server-url.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS, type MasterLimits } from '../../shared/limits.ts'
import type { Link } from '../../shared/links/link.ts'
import { WebSocketLink } from '../../shared/links/websocket-link.ts'
import { Peer } from '../../shared/protocol/peer.ts'
import type { Env } from './http/context.ts'
import { listen, udpReleased } from './port-pair.ts'
import { type WebRtcOptions, WebRtcPort } from './webrtc/webrtc-port.ts'

export interface PortOptions extends WebRtcOptions {
  host: string
  port: number
  tls?: TlsOptions | undefined
  publicUrl?: URL | undefined
  trustProxy?: boolean | undefined
  /** Anyone may join, so nothing but its origin keeps a foreign page out. */
  open?: boolean | undefined
  limits?: Partial<MasterLimits> | undefined
  /** The masters of this network, now and lately. Their pages may come here. */
  isSibling?(origin: string): boolean
  /** Why there is no WebRTC, if there is none. */
  noWebRtc?: string | undefined
  app: Hono<Env>
  /** A client that speaks rpcx through this port, after CONNECT or on a WebSocket. */
  onRpcx?(stream: Duplex, ticket: Ticket): void
  onLink(link: Link, ticket: Ticket): void
}

/** The master's two ports: HTTP, signalling and WebSocket links on TCP, and data channels on UDP. */
export class Ports {
  readonly address: AddressInfo
  /** The host of the tunnel's public address, while there is one. */
  tunnelHost: string | undefined
  readonly #server: Server
  /** Where the tunnel comes in. It has a port of its own, so that its headers are believed there and nowhere else. */
  #entrance: Server | undefined
  readonly #options: PortOptions
  readonly admission: Admission
  readonly #webrtc: WebRtcPort
  readonly #sockets = new Set<Socket>()
  // None accepts compression, so nothing on a link is larger than it looks.
  readonly #links = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload: LIMITS.frameBytes })
  readonly #signalling = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload: LIMITS.helloBytes })
  // Go's client sends its frames as text.
  readonly #rpcx = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: LIMITS.edgeBytes,
    skipUTF8Validation: true,
  })

  static async open(options: PortOptions): Promise<Ports> {
    const server = createHttpServer(options.tls)
    return new Ports(server, await listen(server, options.host, options.port), options)
  }

  private constructor(server: Server, address: AddressInfo, options: PortOptions) {
    this.address = address
    this.#server = server
    this.#options = options
    this.admission = new Admission(options.limits ?? {})
    this.#webrtc = new WebRtcPort(address, options)
    this.#serve(server, false)
  }

  /** Returns the origin that a tunnel should lead to. */
  async openEntrance(): Promise<string> {
    const entrance = createHttpServer(undefined)
    this.#entrance = entrance
    await once(entrance.listen(0, '127.0.0.1'), 'listening')
    this.#serve(entrance, true)
    return `http://127.0.0.1:${(entrance.address() as AddressInfo).port}`
  }

  /** Takes no new connection from now on, and ends the remaining ones once `goodbyes` is done. */
  async close(goodbyes: () => Promise<void>): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve))
    this.#entrance?.close()
    this.#links.close()
    this.#signalling.close()
    await goodbyes()
    this.#webrtc.close()
    for (const socket of this.#sockets) socket.destroy()
    await Promise.all([closed, udpReleased(this.address)])
  }

  #serve(server: Server, isTunnel: boolean): void {
    const { app, trustProxy = false } = this.#options
    const ipOf = (request: IncomingMessage): string =>
      isTunnel ? tunnelledAddress(request) : callerAddress(request, trustProxy)
    // An embedding program keeps its own Request and Response.
    const respond = getRequestListener(
      (request, { incoming }) => app.fetch(request, { ip: ipOf(incoming as IncomingMessage) }),
      { overrideGlobalObjects: false },
    )
    acceptBareConnect(server)
    server.on('connection', (socket) => this.#count(socket, isTunnel || trustProxy))
    server.on('request', (request, response) => respond(this.#withoutPrefix(request), response))
    for (const event of ['upgrade', 'connect'])
      server.on(event, (request, socket, head) =>
        this.#upgrade(this.#withoutPrefix(request), socket, head, { ip: ipOf(request), isTunnel }),
      )
    // Running out of descriptors costs one connection, and not the master.
    server.on('error', () => {})
  }

  #count(socket: Socket, isProxy: boolean): void {
    const release = this.admission.admitSocket(isProxy ? undefined : addressKey(socket.remoteAddress ?? ''))
    if (!release) {
      socket.destroy()
      return
    }
    this.#sockets.add(socket)
    socket.once('close', () => {
      release()
      this.#sockets.delete(socket)
    })
  }

  /** Some proxies strip their path prefix, and some leave it on. */
  #withoutPrefix(request: IncomingMessage): IncomingMessage {
    const prefix = this.#options.publicUrl?.pathname ?? '/'
    if (request.url?.startsWith(prefix)) request.url = request.url.slice(prefix.length - 1)
    return request
  }

  /** A browser names the page that opens a socket, and only the master's own pages may. */
  #fromForeignPage({ headers }: IncomingMessage, needsToken: boolean): boolean {
    if (headers.origin === undefined) return false
    if (!URL.canParse(headers.origin)) return true
    const { publicUrl, open, isSibling } = this.#options
    if (isSibling?.(headers.origin)) return false
    const { protocol, host, hostname } = new URL(headers.origin)
    if (host === publicUrl?.host || host === this.tunnelHost || host === headers['x-forwarded-host']) return false
    // A site can point its own name at this machine, and would then pass for the master.
    const rebindable =
      open && !needsToken && !isIP(unbracketed(hostname)) && hostname.includes('.') && !hostname.endsWith('.local')
    const asked = headers.host?.replace(protocol === 'https:' ? /:443$/ : /:80$/, '').toLowerCase()
    return host !== asked || rebindable === true
  }

  #upgrade(
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    { ip, isTunnel }: { ip: string; isTunnel: boolean },
  ): void {
    socket.on('error', () => socket.destroy())
    const refuse = (status: number, { code, message }: ManyhandsError): void => {
      const body = JSON.stringify({ error: { code, message } })
      socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n\r\n${body}`, () =>
        socket.destroy(),
      )
    }
    const [path, query] = (request.url ?? '').split('?')
    if (!['/link', '/peerjs', '/_rpcx_'].includes(path ?? '')) {
      refuse(404, new ManyhandsError('not-found', 'There is no WebSocket here.'))
      return
    }
    if (this.#fromForeignPage(request, path === '/_rpcx_')) {
      refuse(
        403,
        new ManyhandsError('unauthorized', 'This page is not one of this master. If it should be, set --public-url.'),
      )
      return
    }
    const { onLink, onRpcx, noWebRtc } = this.#options
    if (path === '/peerjs' && noWebRtc) {
      refuse(501, new ManyhandsError('unreachable', 'This master has no WebRTC.'))
      return
    }
    const ticket = this.admission.admit(ip)
    if (ticket instanceof ManyhandsError) {
      // A browser cannot read why an upgrade failed, so a link hears it in the protocol's own words.
      if (path === '/link')
        this.#links.handleUpgrade(request, socket, head, (ws) => turnAway(new WebSocketLink(ws), ticket))
      else refuse(429, ticket)
      return
    }
    // From when there is a link, the ticket is the link's.
    socket.once('close', ticket.release)
    const admit = (link: Link): void => {
      socket.off('close', ticket.release)
      onLink(link, ticket)
    }
    if (path === '/_rpcx_' && request.method === 'CONNECT') {
      socket.write('HTTP/1.0 200 Connected to rpcx\n\n')
      if (head.length > 0) socket.unshift(head)
      onRpcx?.(socket, ticket)
    } else if (path === '/_rpcx_') {
      this.#rpcx.handleUpgrade(request, socket, head, (ws) =>
        onRpcx?.(
          createWebSocketStream(ws).on('error', () => {}),
          ticket,
        ),
      )
    } else if (path === '/link') {
      this.#links.handleUpgrade(request, socket, head, (ws) => admit(new WebSocketLink(ws)))
    } else {
      const caller = new URLSearchParams(query).get('id') ?? ''
      const reachedAt = request.socket.localAddress?.replace(/^::ffff:/, '') ?? this.address.address
      const arrival = { reachedAt, tunnelledFrom: isTunnel ? ip : undefined }
      this.#signalling.handleUpgrade(request, socket, head, (ws) => this.#webrtc.answer(ws, caller, arrival, admit))
    }
  }
}

/** Rejects the link's `hello` with `reason`. Sent any sooner, it would come before the caller is listening. */
function turnAway(link: Link, reason: ManyhandsError): void {
  const refuse = (): void => {
    clearTimeout(timer)
    void new Peer(link).close(reason)
  }
  const timer = setTimeout(refuse, 1000)
  link.listen({ frame: refuse, closed: () => clearTimeout(timer), drained: () => {}, doubted: () => {} })
}
