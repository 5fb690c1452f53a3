import type { Ticket } from '../../interop/listening/admission.ts'
import { coded, ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Link } from '../../shared/links/link.ts'
import { EDITION, FIRST_EDITION, firstEditionAnswers } from '../../shared/protocol/editions.ts'
import type { Handlers, Params, Reply, Requester } from '../../shared/protocol/messages.ts'
import { type Allowance, FULL_ALLOWANCE, Peer } from '../../shared/protocol/peer.ts'
import type { WorkerOffer } from '../../shared/protocol/records.ts'
import type { Plugins } from '../../shared/services/plugins.ts'
import type { Who } from '../services/router.ts'
import type { Secrets } from './secrets.ts'

const VOLUNTEER: Allowance = {
  ...FULL_ALLOWANCE,
  headerBytes: LIMITS.headerBytes,
  growth: 2,
  // A worker asks for little but assets: two for each job that it holds a batch of.
  openRequests: 4 * LIMITS.slots,
  messagesPerSecond: LIMITS.messagesPerSecond,
  queuedMessages: LIMITS.queuedMessages,
}
const STRANGER: Allowance = { ...VOLUNTEER, messageBytes: LIMITS.helloBytes, openRequests: 1, queuedMessages: 16 }

/** What lies behind the gate. */
export interface GateParts {
  secrets: Secrets
  plugins: Pick<Plugins, 'accept'>
  /** The handlers for holders of the token. `operator` calls the same ones within this process. */
  operatorRequests: Handlers
  operator: Requester
  /** What anyone who may call services may ask. */
  callerRequests(who: Who): Handlers
  /** Returns the worker's id. */
  joinWorker(peer: Peer, offer: WorkerOffer, from: { trusted: boolean; address: string }): Promise<string>
  /** The masters that share this one's store, itself included. */
  masterUrls(): string[] | undefined
  /** The memory that volunteers' partly received messages may take in all. */
  mostArrivingBytes: number
}

/** Authentication. Every link comes in here, and can say nothing but `hello` until it has shown a credential. */
export class Gate {
  readonly #parts: GateParts
  readonly #peers = new Set<Peer>()
  readonly #admitted = new WeakSet<Peer>()
  /** What each volunteer has sent of a large message, longest under way first. */
  readonly #arriving = new Map<Peer, number>()
  #arrivingBytes = 0

  constructor(parts: GateParts) {
    this.#parts = parts
  }

  accept(link: Link, ticket: Ticket): void {
    const peer = new Peer(link)
    const deadline = setTimeout(
      () => void peer.close(new ManyhandsError('timeout', 'No hello came in time.')),
      LIMITS.handshakeMs,
    )
    this.#peers.add(peer)
    void peer.closed.then(() => {
      clearTimeout(deadline)
      ticket.release()
      this.#peers.delete(peer)
      this.#noteArriving(peer, 0)
    })
    peer.allowance = STRANGER
    peer.heartbeat.mayRelax = () => false
    peer.handlers = {
      hello: async (hello) => {
        try {
          peer.edition = hello.edition ?? FIRST_EDITION
          const welcome = await this.#admit(peer, hello, ticket)
          clearTimeout(deadline)
          ticket.authenticated()
          this.#admitted.add(peer)
          return { ...welcome, masters: this.#parts.masterUrls(), edition: EDITION }
        } catch (error) {
          // One attempt to authenticate for each connection. The close message gives the reason.
          void peer.close(coded(error))
          throw error
        }
      },
    }
  }

  tellMasters(urls: string[]): void {
    for (const peer of this.#peers) if (this.#admitted.has(peer)) peer.send('masters', { urls })
  }

  /** Resolves once every answer so far is on its way. */
  async flushed(): Promise<void> {
    await Promise.all(Array.from(this.#peers, (peer) => peer.flushed()))
  }

  async close(reason: ManyhandsError): Promise<void> {
    await Promise.all(Array.from(this.#peers, (peer) => peer.close(reason)))
  }

  async #admit(peer: Peer, { key, token, worker }: Params<'hello'>, { address, ip }: Ticket): Promise<Reply<'hello'>> {
    const { secrets, plugins, operator, operatorRequests, callerRequests, joinWorker } = this.#parts
    const trusted = secrets.isToken(token)
    const sponsor = await plugins.accept({
      address: ip,
      role: worker ? 'worker' : 'script',
      token: trusted ? undefined : token,
    })
    if (sponsor && !trusted && !worker) {
      peer.allowance = { ...VOLUNTEER, messagesPerSecond: FULL_ALLOWANCE.messagesPerSecond }
      peer.handlers = callerRequests({ address: ip, token, sponsor })
      peer.onArriving = (bytes) => this.#noteArriving(peer, bytes)
      return { id: '' }
    }
    if (!trusted && (token !== undefined || !worker)) {
      const remedy =
        'Use the one that the master printed, or that is in its `token` property; the join key is not enough.'
      throw new ManyhandsError('unauthorized', `The token is ${token === undefined ? 'missing' : 'wrong'}. ${remedy}`)
    }
    if (!trusted && !secrets.admitsVolunteer(key)) {
      const remedy = 'Use the whole join link, with its #key=… ending, or ask for a new one.'
      throw new ManyhandsError('unauthorized', `The join key is ${key === undefined ? 'missing' : 'wrong'}. ${remedy}`)
    }
    peer.allowance = trusted ? FULL_ALLOWANCE : VOLUNTEER
    peer.handlers = trusted
      ? { ...operatorRequests, ...callerRequests({ address: ip, isNode: worker !== undefined }) }
      : {}
    if (trusted && peer.edition === FIRST_EDITION) Object.assign(peer.handlers, firstEditionAnswers(operator))
    if (!trusted) peer.onArriving = (bytes) => this.#noteArriving(peer, bytes)
    return { id: worker ? await joinWorker(peer, worker, { trusted, address }) : '' }
  }

  /** When partly received messages pass their memory bound, the volunteer whose message began first is disconnected. */
  #noteArriving(peer: Peer, bytes: number): void {
    this.#arrivingBytes += bytes - (this.#arriving.get(peer) ?? 0)
    if (bytes > 0) this.#arriving.set(peer, bytes)
    else this.#arriving.delete(peer)
    const [slowest] = this.#arrivingBytes > this.#parts.mostArrivingBytes ? this.#arriving.keys() : []
    if (!slowest) return
    void slowest.close(
      new ManyhandsError('limit-exceeded', 'The master has no room for this message just now (limits.arrivingBytes).'),
    )
    this.#noteArriving(slowest, 0)
  }
}
