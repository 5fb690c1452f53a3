import { LRUCache } from 'lru-cache'
import type { Params, Reply } from '../../shared/protocol/messages.ts'
import type { Health } from '../../shared/services/breaker.ts'
import type { Plugins } from '../../shared/services/plugins.ts'
import { type Endpoint, Selectors } from '../../shared/services/selectors.ts'
import type { ServiceNode } from '../../shared/services/types.ts'
import type { Signal } from '../../shared/signals.ts'
import { Changes } from '../../shared/time.ts'
import { checkValue } from '../../shared/values/scan.ts'

export type Offer = Params<'offer'>['services'][number]

/** Something that can run services: a worker, or one that another master holds. */
export interface Provider {
  readonly info: { readonly id: string; readonly name: string; readonly rttMs: number }
  readonly health: Health
  invoke(params: Params<'invoke'>, signal: Signal | undefined): Promise<Reply<'invoke'>>
  /** It is another master's. */
  readonly relayed?: boolean
  readonly trusted: boolean
}

/** One node's copy of one service. */
export class NodeEndpoint implements Endpoint {
  readonly id: string
  readonly weight: number
  readonly groups: string[]
  readonly location: Offer['location']
  readonly inactive: boolean
  readonly health: Health
  /** Empty if they are known only once the code runs. */
  readonly methods: Set<string>
  readonly provider: Provider
  readonly deployment: Params<'invoke'>['deployment']

  constructor(provider: Provider, offer: Offer, deployment?: Params<'invoke'>['deployment']) {
    this.id = provider.info.id
    this.weight = offer.weight
    this.groups = offer.groups
    this.location = offer.location
    this.inactive = offer.inactive
    this.health = provider.health
    this.methods = new Set(offer.methods)
    this.provider = provider
    this.deployment = deployment
  }

  get name(): string {
    return this.provider.info.name
  }

  get rttMs(): number {
    return this.provider.info.rttMs
  }

  has(method: string): boolean {
    return this.methods.size === 0 || this.methods.has(method)
  }

  invoke(
    { name, requestId, meta, body }: Params<'call'>,
    timeoutMs: number,
    signal: Signal | undefined,
  ): Promise<Reply<'call'>> {
    const { deployment } = this
    return this.provider.invoke({ name, requestId, meta, timeoutMs, deployment, body }, signal).then(this.#sign)
  }

  readonly #sign = ({ meta, threw, body }: Reply<'invoke'>): Reply<'call'> => {
    if (!this.provider.trusted) checkValue(body)
    return { meta, threw, body, node: { id: this.id, name: this.name } }
  }

  describe(): ServiceNode {
    const { id, name, weight, groups, location, inactive, rttMs, health } = this
    return { id, name, weight, groups, location, inactive, rttMs, active: health.active, breaker: health.breaker }
  }
}

export class Service {
  readonly nodes = new Map<string, NodeEndpoint>()
  readonly selectors = new Selectors()
  #list: NodeEndpoint[] | undefined

  /** The nodes, in the order in which they came. */
  get list(): NodeEndpoint[] {
    this.#list ??= [...this.nodes.values()]
    return this.#list
  }

  changed(): void {
    this.#list = undefined
  }
}

/** Which node has which service. */
export class Directory {
  /** It starts anywhere, so that one from before a restart does not match. */
  version: number = Math.random()
  readonly changes = new Changes()
  readonly #plugins: Plugins
  readonly #services = new Map<string, Service>()
  /** Those whose last node has gone. Calling one is worth a retry, and calling a name that nobody has had is not. */
  readonly #vacant = new LRUCache<string, Service>({ max: 1000 })
  readonly #byNode = new Map<string, Map<string, NodeEndpoint>>()

  constructor(plugins: Plugins) {
    this.#plugins = plugins
  }

  get names(): Iterable<string> {
    return this.#services.keys()
  }

  find(name: string): Service | undefined {
    return this.#services.get(name) ?? this.#vacant.get(name)
  }

  forget(name: string): void {
    this.#vacant.delete(name)
    this.touch()
  }

  /** Replaces all that one node has. */
  set(id: string, endpoints: Map<string, NodeEndpoint>): void {
    const before = this.#byNode.get(id) ?? new Map<string, NodeEndpoint>()
    if (before.size + endpoints.size === 0) return
    if (endpoints.size > 0) this.#byNode.set(id, endpoints)
    else this.#byNode.delete(id)
    for (const name of new Set([...before.keys(), ...endpoints.keys()])) {
      const [was, now] = [before.get(name), endpoints.get(name)]
      const service = this.find(name) ?? new Service()
      if (now) service.nodes.set(id, now)
      else service.nodes.delete(id)
      service.changed()
      const [from, to] = service.nodes.size > 0 ? [this.#vacant, this.#services] : [this.#services, this.#vacant]
      from.delete(name)
      to.set(name, service)
      if (now && !was) this.#plugins.tell('onRegister', name, now)
      if (was && !now) this.#plugins.tell('onUnregister', name, was)
    }
    this.touch()
  }

  touch(): void {
    this.version++
    this.changes.notify()
  }
}
