import { createServer, type IncomingMessage, type Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { Duplex } from 'node:stream'
import { getRequestListener } from '@hono/node-server'
import type { Hono } from 'hono'
import { WebSocketServer } from 'ws'
import { LIMITS } from '../../shared/limits.ts'
import type { Link } from '../../shared/links/link.ts'
import { WebSocketLink } from '../../shared/links/websocket-link.ts'
import { listen } from './listen.ts'
import { WebRtcPort } from './webrtc.ts'

export interface PortOptions {
  host: string
  port: number
  app: Hono
  onLink(link: Link): void
}

/** The master's two ports: HTTP, signalling and WebSocket links on TCP, and data channels on UDP. */
export class Ports {
  readonly address: AddressInfo
  readonly #server: Server
  readonly #onLink: (link: Link) => void
  readonly #webrtc: WebRtcPort
  readonly #links = new WebSocketServer({ noServer: true, maxPayload: LIMITS.frameBytes })
  readonly #signalling = new WebSocketServer({ noServer: true, maxPayload: LIMITS.helloBytes })

  static async open({ host, port, app, onLink }: PortOptions): Promise<Ports> {
    // An embedding program keeps its own Request and Response.
    const server = createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false }))
    return new Ports(server, await listen(server, host, port), onLink)
  }

  private constructor(server: Server, address: AddressInfo, onLink: (link: Link) => void) {
    this.address = address
    this.#server = server
    this.#onLink = onLink
    this.#webrtc = new WebRtcPort(address, onLink)
    server.on('upgrade', (request, socket, head) => this.#upgrade(request, socket, head))
  }

  /** Takes no new connection from now on, and ends the remaining ones once `goodbyes` is done. */
  async close(goodbyes: () => Promise<void>): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve))
    this.#links.close()
    this.#signalling.close()
    await goodbyes()
    for (const socket of [...this.#links.clients, ...this.#signalling.clients]) socket.terminate()
    this.#server.closeAllConnections()
    this.#webrtc.close()
    await closed
  }

  #upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    socket.on('error', () => socket.destroy())
    const [path, query] = (request.url ?? '').split('?')
    if (path === '/link') {
      this.#links.handleUpgrade(request, socket, head, (ws) => this.#onLink(new WebSocketLink(ws)))
    } else if (path === '/peerjs') {
      const caller = new URLSearchParams(query).get('id') ?? ''
      const reachedAt = request.socket.localAddress?.replace(/^::ffff:/, '') ?? this.address.address
      this.#signalling.handleUpgrade(request, socket, head, (ws) => this.#webrtc.answer(ws, caller, reachedAt))
    } else {
      socket.end('HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n', () => socket.destroy())
    }
  }
}
