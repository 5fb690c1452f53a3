import { coded, ManyhandsError } from '../shared/errors.ts'
import { LIMITS } from '../shared/limits.ts'
import type { Link } from '../shared/links/link.ts'
import type { Handlers, Params, Reply } from '../shared/protocol/messages.ts'
import { type Allowance, FULL_ALLOWANCE, Peer } from '../shared/protocol/peer.ts'
import type { Roster } from './roster.ts'
import type { Secrets } from './secrets.ts'

const STRANGER: Allowance = { headerBytes: LIMITS.helloBytes, messageBytes: LIMITS.helloBytes, openRequests: 1 }
/** A worker asks only for assets: two for each job that it holds a batch of. */
const VOLUNTEER: Allowance = { ...FULL_ALLOWANCE, headerBytes: LIMITS.headerBytes, openRequests: 4 * LIMITS.slots }

/** Every link comes in here, and can say nothing but `hello` until it has shown a credential. */
export class Gate {
  readonly #secrets: Secrets
  readonly #roster: Roster
  readonly #scriptRequests: Handlers
  readonly #peers = new Set<Peer>()

  constructor(secrets: Secrets, roster: Roster, scriptRequests: Handlers) {
    this.#secrets = secrets
    this.#roster = roster
    this.#scriptRequests = scriptRequests
  }

  accept(link: Link): void {
    const peer = new Peer(link)
    const deadline = setTimeout(() => peer.drop(new ManyhandsError('timeout', 'No hello came.')), LIMITS.handshakeMs)
    this.#peers.add(peer)
    void peer.closed.then(() => {
      clearTimeout(deadline)
      this.#peers.delete(peer)
    })
    peer.allowance = STRANGER
    peer.handlers = {
      hello: (hello) => {
        clearTimeout(deadline)
        try {
          return this.#admit(peer, hello)
        } catch (error) {
          // One guess a connection. The goodbye carries the reason.
          void peer.close(coded(error))
          throw error
        }
      },
    }
  }

  async close(reason: ManyhandsError): Promise<void> {
    await Promise.all(Array.from(this.#peers, (peer) => peer.close(reason)))
  }

  #admit(peer: Peer, { key, token, worker }: Params<'hello'>): Reply<'hello'> {
    const trusted = this.#secrets.isToken(token)
    if (!trusted && (token !== undefined || !worker)) {
      const remedy =
        'Use the one that the master printed, or that is in its `token` property; the join key is not enough.'
      throw new ManyhandsError('unauthorized', `The token is ${token === undefined ? 'missing' : 'wrong'}. ${remedy}`)
    }
    if (!trusted && !this.#secrets.admitsVolunteer(key)) {
      const remedy = 'Use the whole join link, with its #key=… ending, or ask for a new one.'
      throw new ManyhandsError('unauthorized', `The join key is ${key === undefined ? 'missing' : 'wrong'}. ${remedy}`)
    }
    peer.allowance = trusted ? FULL_ALLOWANCE : VOLUNTEER
    peer.handlers = trusted ? this.#scriptRequests : {}
    return { id: worker ? this.#roster.join(peer, worker, trusted) : '' }
  }
}
