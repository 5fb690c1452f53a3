import { openMaster } from '../../client/connect.ts'
import { Masters } from '../../shared/masters.ts'
import type { Params, Reply, Requester, RequestType } from '../../shared/protocol/messages.ts'
import type { RemoteMaster } from '../../shared/protocol/remote-master.ts'
import { Health } from '../../shared/services/breaker.ts'
import type { BreakerOptions, ServiceInfo } from '../../shared/services/types.ts'
import { sleep } from '../../shared/time.ts'
import type { Log } from '../monitoring/log.ts'
import { type Directory, NodeEndpoint, type Offer, type Provider } from '../services/directory.ts'
import type { MasterRecord } from '../store/store.ts'

export interface SiblingLinkParts {
  readonly secrets: { token: string }
  readonly breaker: BreakerOptions
  readonly log: Pick<Log, 'write'>
  readonly roster: { get(worker: string): unknown }
  readonly services: { directory: Pick<Directory, 'set'> }
}

interface Sibling {
  stop: AbortController
  ended?: Promise<void>
  link?: RemoteMaster | undefined
  services: ServiceInfo[]
}

const ANSWER_MS = 2000

/** Connects to each other master as a script would, and lists their service nodes here, so that calls are relayed to them. */
export class SiblingLinks {
  readonly #parts: SiblingLinkParts
  readonly #siblings = new Map<string, Sibling>()
  /** What the directory was last told of each of their nodes. */
  readonly #listed = new Map<string, string>()

  constructor(parts: SiblingLinkParts) {
    this.#parts = parts
  }

  /** Opens links to `masters`, and resolves once those to any others have closed. */
  async keep(masters: MasterRecord[]): Promise<void> {
    const gone = [...this.#siblings].filter(([id]) => !masters.some((master) => master.id === id))
    for (const [id, { stop }] of gone) if (this.#siblings.delete(id)) stop.abort()
    for (const { id, peerUrl } of masters.filter(({ id }) => !this.#siblings.has(id))) {
      const sibling: Sibling = { stop: new AbortController(), services: [] }
      this.#siblings.set(id, sibling)
      sibling.ended = this.#follow(sibling, peerUrl)
    }
    this.#list()
    await Promise.all(gone.map(([, { ended }]) => ended))
  }

  /** Asks every sibling, and returns the answers that come in time. */
  async ask<T extends RequestType>(type: T, params: Params<T>): Promise<Reply<T>[]> {
    const links = [...this.#siblings.values()].flatMap(({ link }) => link ?? [])
    const answers = await Promise.allSettled(
      links.map((link) => link.request(type, params, AbortSignal.timeout(ANSWER_MS))),
    )
    return answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []))
  }

  async #follow(sibling: Sibling, url: string): Promise<void> {
    let warned = false
    for (const { signal } = sibling.stop; !signal.aborted; await sleep(1000, signal)) {
      try {
        const link = await openMaster(Masters.only(url), this.#parts.secrets.token, 0)
        sibling.link = link
        for (let version: number | undefined; ; this.#list()) {
          ;({ version, services: sibling.services } = await link.request('services', { version, own: true }, signal))
        }
      } catch {
        const text = `The master at ${url} is out of reach, and so are its nodes' services. If it runs, check its --peer-url.`
        if (!warned && !signal.aborted) this.#parts.log.write({ event: 'master-unreachable', level: 'warn', text })
        warned = true
      }
      await sibling.link?.close()
      Object.assign(sibling, { link: undefined, services: [] })
      this.#list()
    }
  }

  #list(): void {
    const { services, roster } = this.#parts
    const nodes = new Map<string, { link: Requester; via: string; info: Provider['info']; offers: Offer[] }>()
    for (const [via, { link, services: theirs }] of this.#siblings) {
      for (const { name, methods, nodes: holders } of theirs) {
        for (const { weight, groups, location, inactive, ...info } of link ? holders : []) {
          const node = nodes.get(info.id) ?? { link: link as Requester, via, info, offers: [] }
          node.offers.push({ name, methods, weight, groups, location, inactive })
          // A node that has moved here may still be listed there.
          if (!roster.get(info.id)) nodes.set(info.id, node)
        }
      }
    }
    for (const id of this.#listed.keys()) {
      if (!nodes.has(id) && this.#listed.delete(id) && !roster.get(id)) services.directory.set(id, new Map())
    }
    for (const [id, { link, via, info, offers }] of nodes) {
      const listing = JSON.stringify([via, offers])
      if (this.#listed.get(id) === listing) continue
      this.#listed.set(id, listing)
      const provider: Provider = {
        info,
        health: new Health(this.#parts.breaker),
        invoke: (params, signal) => link.request('relay', { ...params, node: id }, signal),
        trusted: true,
        relayed: true,
      }
      services.directory.set(id, new Map(offers.map((offer) => [offer.name, new NodeEndpoint(provider, offer)])))
    }
  }
}
