import type { ConnectionOptions } from 'node:tls'
import { LRUCache } from 'lru-cache'
import { ManyhandsError } from '../../shared/errors.ts'
import { balance, isListed, type Policy } from '../../shared/services/balancer.ts'
import { Health } from '../../shared/services/breaker.ts'
import { unknownService } from '../../shared/services/names.ts'
import { type Endpoint, Selectors } from '../../shared/services/selectors.ts'
import { ServiceError } from '../../shared/services/thrown.ts'
import type { BreakerOptions } from '../../shared/services/types.ts'
import type { Signal } from '../../shared/signals.ts'
import { plainText } from '../../shared/text.ts'
import type { Entry } from '../registry/backend.ts'
import { MASTERS } from '../registry/backend.ts'
import { Registry } from '../registry/registry.ts'
import { parseServerUrl } from '../server-url.ts'
import { type ConnectionTimes, RpcxConnection } from './connection.ts'
import { ERROR_KEY, type Frame } from './frame.ts'
import { AUTH_KEY, CODE_KEY, errorFrom, type RawAnswer, type RawCall, TIMEOUT_KEY, withReplyMeta } from './raw-call.ts'
import { fasterThan } from './slow-dial.ts'

export interface ServersOptions extends ConnectionTimes {
  basePath?: string | undefined
  tls?: ConnectionOptions | undefined
  gzip?: boolean | undefined
  breaker?: BreakerOptions | undefined
  /** Set for a master, which has a breaker for each of its nodes. Opening one on the master itself would shut out all its services. */
  isMaster?: boolean
}

/** What is known of a server, whichever service it is called for. */
interface Server {
  health: Health
  rttMs: number
}

/** A fixed server has every service. */
const ANY = '*'
/** How many others are dialled beside a server that is slow to connect. */
const MOST_RIVALS = 8

/** The rpcx servers of a list or a registry, and the pooled connections to them. */
export class RpcxServers {
  readonly #options: ServersOptions
  readonly #registry: Registry | undefined
  readonly #selectors = new LRUCache<string, Selectors>({ max: 1000, memoMethod: () => new Selectors() })
  /** A server hangs up on a wrong token, so each token has connections of its own. */
  readonly #connections = new LRUCache<string, RpcxConnection>({
    max: 1024,
    dispose: (connection) => connection.retire(),
  })
  #closed = false
  #servers = new Map<string, Server>()
  #endpoints = new Map<string, Endpoint[]>()

  /** `where` is a registry's URL, `peer2peer://address` or `multiple://address,address`. */
  static async open(where: string, options: ServersOptions): Promise<RpcxServers> {
    const { scheme } = parseServerUrl(where)
    if (scheme !== 'peer2peer' && scheme !== 'multiple')
      return new RpcxServers(await Registry.open(where, options.basePath), options)
    const addresses = where.slice(`${scheme}://`.length).split(',').filter(Boolean)
    return new RpcxServers(
      addresses.map((address) => ({ service: ANY, address, meta: '' })),
      options,
    )
  }

  constructor(source: Registry | Entry[], options: ServersOptions) {
    this.#options = options
    this.#registry = source instanceof Registry ? source : undefined
    this.#update(source instanceof Registry ? source.entries : source)
    if (source instanceof Registry) source.onChange = () => this.#update(source.entries)
  }

  async call(call: Omit<RawCall, 'ip'>, policy: Policy, signal?: Signal): Promise<RawAnswer> {
    const { service, method, payload } = call
    if (this.#closed)
      throw new ManyhandsError('closed', `The client has closed, and makes no call to ${service}.${method}.`)
    const token = call.meta[AUTH_KEY]
    /** For the attempt that follows a stalled dial. */
    let connected: Endpoint | undefined
    const endpoints = (): Endpoint[] =>
      connected ? [connected] : (this.#endpoints.get(service) ?? this.#endpoints.get(ANY) ?? [])
    if (endpoints().length === 0 && !this.#selectors.has(service)) throw unknownService(service)
    const group = this.#registry ? policy.group : undefined
    let attempts = 0
    const leaveIfStalled = async (id: string, leftMs: number, stop: Signal): Promise<void> => {
      const others = endpoints()
        .filter((each) => each.id !== id && each.health.usable && isListed(each, policy.node, group))
        .slice(0, MOST_RIVALS)
      let rivals: RpcxConnection[] = []
      const dial = (): RpcxConnection[] =>
        (rivals = this.#closed ? [] : others.map((each) => this.#connection(each.id, token)))
      const winner = await fasterThan(this.#connection(id, token), dial, leftMs, stop)
      connected = winner && others[rivals.indexOf(winner)]
      if (connected) throw new ManyhandsError('unreachable', 'it is slow to accept a connection.')
    }
    const send = async (
      { id }: Endpoint,
      timeoutMs: number,
      stop: Signal,
    ): Promise<Frame & { threw: boolean; refusal?: ManyhandsError }> => {
      connected = undefined
      const connection = this.#connection(id, token)
      const mayFailOver = ++attempts <= policy.retries && policy.failMode === 'failover'
      const clearance = mayFailOver && !connection.isOpen ? leaveIfStalled(id, timeoutMs, stop) : undefined
      const meta = { ...call.meta, [TIMEOUT_KEY]: String(Math.ceil(timeoutMs)) }
      const frame = await connection.call({ ...call, meta, gzip: this.#options.gzip }, stop, clearance)
      const refusal = frame.error ? errorFrom(plainText(frame.meta[ERROR_KEY] ?? ''), frame.meta[CODE_KEY]) : undefined
      // A master that is closing, or has lost its nodes, is worth leaving for another.
      if (refusal && ['closed', 'no-node'].includes(refusal.code) && endpoints().length > 1) throw refusal
      return { ...frame, threw: frame.error === true && !refusal, refusal }
    }
    // What the list does not say of its servers is left to them: a master knows its nodes' groups and places.
    const unplaced = policy.select === 'closest' && !endpoints().some(({ location }) => location)
    const keyed = {
      ...policy,
      key: policy.key ?? payload,
      group,
      select: unplaced ? 'least-active' : policy.select,
    }
    const answer = await balance(
      { name: `${service}.${method}`, policy: keyed, selectors: this.#selectors.memo(service), endpoints, send },
      signal,
    )
    const { [ERROR_KEY]: text = '', [CODE_KEY]: _, ...meta } = answer.meta
    if (answer.error) throw withReplyMeta(answer.refusal ?? new ServiceError('Error', plainText(text)), meta)
    return { meta, payload: answer.payload }
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#connections.clear()
    await this.#registry?.close()
  }

  #connection(address: string, token = ''): RpcxConnection {
    const key = `${address} ${token}`
    const pooled = this.#connections.get(key)
    if (pooled?.takesCalls) return pooled
    const server = this.#servers.get(address)
    const connection = new RpcxConnection(
      address,
      this.#options.tls,
      this.#options,
      (rttMs) => server && Object.assign(server, { rttMs }),
    )
    this.#connections.set(key, connection)
    return connection
  }

  #update(entries: Entry[]): void {
    const breaker = this.#options.isMaster ? { failures: Number.POSITIVE_INFINITY } : (this.#options.breaker ?? {})
    this.#servers = new Map(
      entries.map(({ address }) => [address, this.#servers.get(address) ?? { health: new Health(breaker), rttMs: 0 }]),
    )
    this.#endpoints = new Map()
    for (const { service, address, meta } of entries.filter((entry) => entry.service !== MASTERS)) {
      this.#endpoints.set(service, [
        ...(this.#endpoints.get(service) ?? []),
        toEndpoint(address, meta, this.#servers.get(address) as Server),
      ])
    }
  }
}

function toEndpoint(address: string, meta: string, server: Server): Endpoint {
  const query = new URLSearchParams(meta)
  const [latitude, longitude] = ['latitude', 'longitude'].map((name) => Number.parseFloat(query.get(name) ?? '')) as [
    number,
    number,
  ]
  return {
    id: address,
    name: address,
    weight: /^\d+$/.test(query.get('weight') ?? '') ? Number(query.get('weight')) : 1,
    groups: query.getAll('group'),
    inactive: query.get('state') === 'inactive',
    location: Number.isFinite(latitude + longitude) ? { latitude, longitude } : undefined,
    health: server.health,
    // One that has not been measured counts as near, or it would never be tried.
    get rttMs() {
      return server.rttMs || Number.MIN_VALUE
    },
  }
}
