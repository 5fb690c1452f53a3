import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { FIRST_EDITION } from '../../shared/protocol/editions.ts'
import type { Handlers, Params } from '../../shared/protocol/messages.ts'
import type { WorkerInfo } from '../../shared/protocol/records.ts'
import { splitName } from '../../shared/services/names.ts'
import type { Plugins } from '../../shared/services/plugins.ts'
import type { ServiceInfo } from '../../shared/services/types.ts'
import { checkValue } from '../../shared/values/scan.ts'
import { type Assets, sha256 } from '../assets/assets.ts'
import { answeredOutdated, codeFor } from '../assets/first-edition.ts'
import type { Log } from '../monitoring/log.ts'
import type { Deployment, Store } from '../store/store.ts'
import { Directory, NodeEndpoint, type Offer, type Provider } from './directory.ts'
import { Router, type Who } from './router.ts'

/** What the services need to know of a worker that has joined. */
export interface JoinedWorker extends Provider {
  peer: { edition: number }
  info: Provider['info'] & Pick<WorkerInfo, 'slots' | 'weight' | 'location' | 'tags'>
}

/** A master's services: those that nodes offer, and those deployed to every volunteer. */
export class Services {
  readonly directory: Directory
  readonly router: Router
  readonly #store: Store
  readonly #log: Log
  readonly #offers = new Map<JoinedWorker, Offer[]>()
  readonly #assets: Assets
  /** The keys of the deployments for which a worker has turned out to be too old. */
  readonly #outdated = new WeakMap<JoinedWorker, number[]>()
  #deployments = new Map<string, Deployment>()

  constructor(store: Store, assets: Assets, log: Log, plugins: Plugins, queuedCalls: number) {
    this.#store = store
    this.#assets = assets
    this.#log = log
    this.directory = new Directory(plugins)
    this.router = new Router(this.directory, plugins, log, queuedCalls, (name) => this.#deployments.has(name))
  }

  /** Brings the deployments into line with the store. */
  async load(): Promise<void> {
    const before = this.#deployments
    const stored = await this.#store.listDeployments()
    if (stored.length === before.size && stored.every(({ name, key }) => before.get(name)?.key === key)) return
    this.#deployments = new Map(stored.map((deployment) => [deployment.name, deployment]))
    for (const member of this.#offers.keys()) this.refresh(member)
    for (const name of before.keys()) if (!this.#deployments.has(name)) this.directory.forget(name)
    this.directory.touch()
  }

  /** Call it when a worker joins, and when its slots change. */
  refresh(member: JoinedWorker, offers: Offer[] = this.#offers.get(member) ?? []): void {
    const { id, slots, weight, location, tags: groups } = member.info
    this.#offers.set(member, offers)
    const endpoints = new Map<string, NodeEndpoint>()
    for (const deployment of slots > 0 ? this.#deployments.values() : []) {
      const { name, methods, key, files, edition } = deployment
      if (member.peer.edition < edition || this.#outdated.get(member)?.includes(key)) continue
      const provider = member.peer.edition === FIRST_EDITION ? this.#untilOutdated(member, key) : member
      const offer = { name, methods, weight, groups, location, inactive: false }
      const code = codeFor(member.peer.edition, deployment, true)
      endpoints.set(name, new NodeEndpoint(provider, offer, { key, code, files }))
    }
    for (const offer of offers) endpoints.set(offer.name, new NodeEndpoint(member, offer))
    this.directory.set(id, endpoints)
  }

  offer(member: JoinedWorker, offers: Offer[]): void {
    const names = offers.map(({ name }) => name)
    if (!member.trusted)
      throw new ManyhandsError('unauthorized', `Offering ${names.join(', ') || 'a service'} needs the master's token.`)
    this.#report(member, names)
    this.refresh(member, offers)
  }

  leave(member: JoinedWorker): void {
    this.#report(member, [])
    this.#offers.delete(member)
    this.directory.set(member.info.id, new Map())
  }

  /** Part of a deployment, which any worker may fetch. */
  async asset(hash: string): Promise<Uint8Array | undefined> {
    for (const deployment of this.#deployments.values()) {
      const load = (): Promise<Uint8Array | undefined> => this.#store.readDeployment(deployment.key)
      const asset = await this.#assets.serve(deployment, hash, { service: true, load })
      if (asset) return asset
    }
    return undefined
  }

  /** With `own`, other masters' nodes are left out. */
  list(only?: string, own = false): ServiceInfo[] {
    const names =
      only === undefined ? [...new Set([...this.directory.names, ...this.#deployments.keys()])].sort() : [only]
    return names.flatMap((name) => {
      const [service, deployment] = [this.directory.find(name), this.#deployments.get(name)]
      if (!service && !deployment) return []
      const methods = [
        ...new Set([...(deployment?.methods ?? []), ...(service?.list.flatMap((node) => [...node.methods]) ?? [])]),
      ]
      const figures = [...this.router.stats.figures].filter(
        ([method]) => method.slice(0, method.lastIndexOf('.')) === name,
      )
      const sum = (key: 'calls' | 'errors'): number => figures.reduce((total, [, each]) => total + each[key], 0)
      const nodes =
        service?.list.filter(({ provider }) => !own || !provider.relayed).map((node) => node.describe()) ?? []
      return [{ name, methods, deployed: deployment !== undefined, nodes, calls: sum('calls'), errors: sum('errors') }]
    })
  }

  /** What any caller may ask, a guest too. */
  callerRequests(who: Who): Handlers {
    const { directory, router } = this
    return {
      call: (params, { signal }) => router.call(params, who, signal),
      services: async ({ name, version, own }, { signal }) => {
        await directory.changes.until(() => directory.version !== version, signal)
        return { version: directory.version, services: this.list(name, own) }
      },
    }
  }

  operatorRequests(): Handlers {
    return {
      relay: ({ node, timeoutMs, ...call }, { signal }) => {
        const endpoint = this.directory.find(splitName(call.name)[0])?.nodes.get(node)
        if (!endpoint || endpoint.provider.relayed)
          throw new ManyhandsError('disconnected', 'The node has left its master.')
        return endpoint.invoke(call, timeoutMs, signal)
      },
      deploy: async (params) => {
        await this.#deploy(params)
        return {}
      },
      undeploy: async ({ name }) => {
        if (!(await this.#store.deleteDeployment(name)))
          throw new ManyhandsError(
            'unknown-service',
            `No service "${name}" is deployed. services() lists those that are.`,
          )
        this.#log.write({
          event: 'service-changed',
          level: 'info',
          service: name,
          text: `${name} is no longer deployed.`,
        })
        await this.load()
        return {}
      },
    }
  }

  async #deploy({ name, methods, files, edition = FIRST_EDITION, body }: Params<'deploy'>): Promise<void> {
    if (!this.#deployments.has(name) && this.#deployments.size >= LIMITS.services) {
      throw new ManyhandsError(
        'limit-exceeded',
        `${name} is refused: ${LIMITS.services} services are deployed. Remove one.`,
      )
    }
    const { manifest, hashes } = await this.#assets.admit(files)
    await this.#store.saveDeployment({ name, methods, code: sha256(body), files: manifest, edition }, body, hashes)
    this.#log.write({ event: 'service-changed', level: 'info', service: name, text: `${name} is deployed.` })
    await this.load()
  }

  /** A worker of the first edition, which stops offering a deployment once its adapter has given up on it. */
  #untilOutdated(member: JoinedWorker, key: number): Provider {
    const invoke: Provider['invoke'] = async (params, signal) => {
      const reply = await member.invoke(params, signal)
      checkValue(reply.body)
      if (!answeredOutdated(reply)) return reply
      this.#outdated.set(member, [key, ...(this.#outdated.get(member) ?? [])].slice(0, LIMITS.services))
      if (this.#offers.has(member)) this.refresh(member)
      throw new ManyhandsError('no-node', 'its manyhands is too old for this service. Upgrade it, or reload its page.')
    }
    return { ...member, invoke }
  }

  #report(member: JoinedWorker, names: string[]): void {
    const before = this.#offers.get(member)?.map(({ name }) => name) ?? []
    const worker = member.info.name
    for (const service of new Set([...before, ...names])) {
      if (before.includes(service) === names.includes(service)) continue
      const text = `${worker} ${names.includes(service) ? 'offers' : 'no longer offers'} ${service}.`
      this.#log.write({ event: 'service-changed', level: 'info', worker, service, text })
    }
  }
}
