import { once } from 'node:events'
import { WebSocket } from 'ws'
import { type Admission, plainIp, type Ticket } from '../../../interop/listening/admission.ts'
import { cannotReach, parseServerUrl } from '../../../interop/server-url.ts'
import { ManyhandsError } from '../../../shared/errors.ts'
import { LIMITS } from '../../../shared/limits.ts'
import type { Link } from '../../../shared/links/link.ts'
import { rewriteDescription } from '../../../shared/protocol/description.ts'
import {
  asideSignal,
  parseSignal,
  peerServerUrl,
  pinnedPeerId,
  type Signal,
} from '../../../shared/protocol/signalling.ts'
import { backoffMs, RateLimit, sleep, withTimeout } from '../../../shared/time.ts'
import type { Certificate } from './certificate.ts'
import { DataChannelLink } from './data-channel.ts'
import { type IceServer, MOST_CANDIDATES, nativeServers, rewriteCandidate } from './ice.ts'

export interface PeerServerOptions {
  server: URL
  certificate: Certificate
  /** Lets this master take its id back from the PeerServer after a restart. */
  token: string
  admission: Admission
  acceptsSignallingSecret(secret: string): boolean
  iceServers(): IceServer[]
  onLink(link: Link, ticket: Ticket): void
}

/** A caller that has begun signalling, and has no data channel yet. */
interface Caller {
  link?: DataChannelLink
  candidates: number
  forget(): void
}

const HEARTBEAT_MS = 5000

/** A master at an outside PeerServer. Each of its data channels has a UDP port of its own, which STUN and TURN need. */
export class PeerServerClient {
  readonly #options: PeerServerOptions
  readonly #id: string
  readonly #callers = new Map<string, Caller>()
  readonly #links = new Map<string, Link>()
  readonly #refusals = new RateLimit(20, 5)
  readonly #closing = new AbortController()
  #socket: WebSocket | undefined
  #serverIp = ''

  constructor(options: PeerServerOptions) {
    this.#options = options
    this.#id = pinnedPeerId(options.certificate.pin)
  }

  /** Fails if the first registration does. Afterwards it registers again by itself. */
  async open(): Promise<void> {
    await this.#register().catch((error) => {
      throw cannotReach('the PeerServer', parseServerUrl(this.#options.server.href), error)
    })
    void this.#stayRegistered()
  }

  close(): void {
    this.#closing.abort()
    this.#socket?.terminate()
    for (const caller of this.#callers.values()) caller.forget()
    for (const link of this.#links.values()) link.close()
  }

  async #register(): Promise<void> {
    const url = peerServerUrl(this.#options.server, this.#id, this.#options.token)
    const socket = new WebSocket(url, { maxPayload: LIMITS.frameBytes, handshakeTimeout: LIMITS.handshakeMs })
    this.#socket = socket
    socket
      .on('error', () => {})
      .on('message', (data) => {
        try {
          this.#hear(parseSignal(String(data)))
        } catch {
          // The machine has no port or descriptor for this caller, whose deadline clears it away.
        }
      })
    socket.on('upgrade', (response) => {
      this.#serverIp = plainIp(response.socket.remoteAddress ?? '')
      // A PeerServer greets a new id, and says nothing to one that returns. Either way, it refuses before it answers a ping.
      setImmediate(() => socket.readyState === WebSocket.OPEN && socket.ping())
    })
    const registered = new Promise((resolve, reject) => {
      socket.on('pong', resolve).on('error', reject)
      socket.on('close', () => reject(new Error('it closed the connection')))
      socket.once(
        'message',
        (data) => /ID-TAKEN|ERROR|INVALID-KEY/.test(String(data)) && reject(new Error(String(data))),
      )
    })
    await withTimeout(LIMITS.handshakeMs, registered).catch((error) => {
      socket.terminate()
      throw error
    })
    let answered = true
    socket.on('pong', () => {
      answered = true
    })
    const heartbeat = setInterval(() => {
      if (!answered) return socket.terminate()
      answered = false
      socket.ping()
      socket.send(JSON.stringify({ type: 'HEARTBEAT' }))
    }, HEARTBEAT_MS)
    socket.on('close', () => clearInterval(heartbeat))
  }

  async #stayRegistered(): Promise<void> {
    const { signal } = this.#closing
    for (let attempt = 0; !signal.aborted; attempt++) {
      if (this.#socket?.readyState === WebSocket.OPEN) {
        await once(this.#socket, 'close').catch(() => {})
        attempt = 0
      }
      await sleep(backoffMs(attempt), signal)
      if (!signal.aborted) await this.#register().catch(() => {})
    }
  }

  readonly #send = (text: string): void => {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(text)
  }

  #hear(signal: Signal | undefined): void {
    if (!signal?.src) return
    const caller = this.#callers.get(signal.src)
    if (signal.type === 'OFFER' && caller && !caller.link) this.#answer(caller, signal.src, signal.payload)
    const leaving = signal.type === 'LEAVE' && this.#links.get(signal.src)
    if (leaving) Object.assign(leaving, { left: true }).doubt()
    if (signal.type !== 'CANDIDATE') return
    const { knock, candidate } = signal.payload
    if (knock !== undefined && !caller && !this.#links.has(signal.src)) this.#answerKnock(signal.src, knock)
    const address = candidate && rewriteCandidate(candidate.candidate, this.#serverIp)
    if (address && caller?.link && caller.candidates++ < MOST_CANDIDATES) caller.link.addCandidate(address)
  }

  #answerKnock(dst: string, knock: string): void {
    const { acceptsSignallingSecret, admission, iceServers } = this.#options
    if (!acceptsSignallingSecret(knock)) {
      if (this.#refusals.take()) this.#send(asideSignal(dst, { refused: true }))
      return
    }
    // Where a caller is becomes known only with its data channel. Until then they all count as one address.
    const ticket = admission.admit('0.0.0.0')
    if (ticket instanceof ManyhandsError) return
    const caller: Caller = {
      candidates: 0,
      forget: () => {
        clearTimeout(deadline)
        ticket.release()
        if (this.#callers.get(dst) === caller) this.#callers.delete(dst)
      },
    }
    const deadline = setTimeout(() => (caller.link ? caller.link.close() : caller.forget()), 2 * LIMITS.handshakeMs)
    this.#callers.set(dst, caller)
    this.#send(asideSignal(dst, { iceServers: iceServers() }))
  }

  #answer(caller: Caller, dst: string, { connectionId, sdp }: (Signal & { type: 'OFFER' })['payload']): void {
    const { certificate, iceServers, admission, onLink } = this.#options
    const offer = rewriteDescription('offer', sdp.sdp)
    if (!offer) return
    const config = {
      iceServers: nativeServers(iceServers()),
      certificatePemFile: certificate.cert,
      keyPemFile: certificate.key,
    }
    const link: DataChannelLink = new DataChannelLink(config, {
      route: { src: this.#id, dst, connectionId },
      signal: this.#send,
      opened: () => {
        caller.forget()
        const ticket = admission.admit(plainIp(link.remoteIp))
        if (ticket instanceof ManyhandsError) link.close()
        else onLink(link, ticket)
      },
      released: () => {
        caller.forget()
        this.#links.delete(dst)
      },
    })
    caller.link = link
    this.#links.set(dst, link)
    link.answer(offer)
  }
}
