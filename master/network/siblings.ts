import { Masters } from '../../shared/masters.ts'
import type { Params, Reply, Requester, RequestType } from '../../shared/protocol/messages.ts'
import type { RemoteMaster } from '../../shared/protocol/remote-master.ts'
import { Health } from '../../shared/services/breaker.ts'
import type { ServiceInfo } from '../../shared/services/types.ts'
import { sleep } from '../../shared/time.ts'
import type { Engine } from '../engine.ts'
import { openMaster } from '../handle/connect.ts'
import type { Secrets } from '../secrets.ts'
import { NodeEndpoint, type Offer, type Provider } from '../services/directory.ts'
import type { MasterRecord } from '../store/store.ts'

interface Sibling {
  stop: AbortController
  ended?: Promise<void>
  line?: RemoteMaster | undefined
  services: ServiceInfo[]
}

const ANSWER_MS = 2000

/** A line to each other master, as a script would hold. Their nodes are in this master's directory, and called through them. */
export class Siblings {
  readonly #engine: Engine
  readonly #secrets: Secrets
  readonly #siblings = new Map<string, Sibling>()
  /** What the directory was last told of each of their nodes. */
  readonly #listed = new Map<string, string>()

  constructor(engine: Engine, secrets: Secrets) {
    this.#engine = engine
    this.#secrets = secrets
  }

  /** Resolves once the lines to any others have closed. */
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

  /** The answers of those that answer in time. */
  async ask<T extends RequestType>(type: T, params: Params<T>): Promise<Reply<T>[]> {
    const lines = [...this.#siblings.values()].flatMap(({ line }) => line ?? [])
    const answers = await Promise.allSettled(
      lines.map((line) => line.request(type, params, AbortSignal.timeout(ANSWER_MS))),
    )
    return answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []))
  }

  async #follow(sibling: Sibling, url: string): Promise<void> {
    let warned = false
    for (const { signal } = sibling.stop; !signal.aborted; await sleep(1000, signal)) {
      try {
        const line = await openMaster(Masters.only(url), this.#secrets.token, 0)
        sibling.line = line
        for (let version: number | undefined; ; this.#list()) {
          ;({ version, services: sibling.services } = await line.request('services', { version, own: true }, signal))
        }
      } catch {
        const text = `The master at ${url} is out of reach, and so are its nodes' services. If it runs, check its --peer-url.`
        if (!warned && !signal.aborted) this.#engine.log.write({ event: 'master-unreachable', level: 'warn', text })
        warned = true
      }
      await sibling.line?.close()
      Object.assign(sibling, { line: undefined, services: [] })
      this.#list()
    }
  }

  #list(): void {
    const { services, roster } = this.#engine
    const nodes = new Map<string, { line: Requester; via: string; info: Provider['info']; offers: Offer[] }>()
    for (const [via, { line, services: theirs }] of this.#siblings) {
      for (const { name, methods, nodes: holders } of theirs) {
        for (const { weight, groups, location, inactive, ...info } of line ? holders : []) {
          const node = nodes.get(info.id) ?? { line: line as Requester, via, info, offers: [] }
          node.offers.push({ name, methods, weight, groups, location, inactive })
          // A node that has moved here may still be listed there.
          if (!roster.get(info.id)) nodes.set(info.id, node)
        }
      }
    }
    for (const id of this.#listed.keys()) {
      if (!nodes.has(id) && this.#listed.delete(id) && !roster.get(id)) services.directory.set(id, new Map())
    }
    for (const [id, { line, via, info, offers }] of nodes) {
      const listing = JSON.stringify([via, offers])
      if (this.#listed.get(id) === listing) continue
      this.#listed.set(id, listing)
      const provider: Provider = {
        info,
        health: new Health(this.#engine.breaker),
        invoke: (params, signal) => line.request('relay', { ...params, node: id }, signal),
        trusted: true,
        relayed: true,
      }
      services.directory.set(id, new Map(offers.map((offer) => [offer.name, new NodeEndpoint(provider, offer)])))
    }
  }
}
