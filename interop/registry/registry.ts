import { ManyhandsError } from '../../shared/errors.ts'
import { Cancellation, onAbort } from '../../shared/signals.ts'
import { sleep, withTimeout } from '../../shared/time.ts'
import { cannotReach, parseServerUrl } from '../server-url.ts'
import { type Backend, type BackendOptions, type Entry, keyOf } from './backend.ts'

type Opener = { open(options: BackendOptions): Backend }

const KINDS = new Map<string, [name: string, load: () => Promise<Opener>]>([
  ['etcd', ['etcd', () => import('./etcd.ts')]],
  ['etcdv3', ['etcd', () => import('./etcd.ts')]],
  ['zookeeper', ['ZooKeeper', () => import('./zookeeper.ts')]],
  ['consul', ['Consul', () => import('./consul.ts')]],
  ['redis', ['Redis', () => import('./redis.ts')]],
  ['rediss', ['Redis', () => import('./redis.ts')]],
  ['mdns', ['mDNS', () => import('./mdns.ts')]],
])
const LEASE_MS = 10_000
const OPERATION_MS = 4000

/** Announces entries and follows everyone's, through outages. All that differs between registries is in a Backend. */
export class Registry {
  /** The last list that the registry gave. */
  entries: Entry[] = []
  onChange: () => void = () => {}
  /** Told when the registry is lost, and with nothing when it is back. */
  onTrouble: (error?: ManyhandsError) => void = () => {}
  readonly #options: BackendOptions
  readonly #name: string
  readonly #opener: Opener
  readonly #closing = new Cancellation()
  #backend: Backend | undefined
  #wanted: Entry[] = []
  #written = new Map<string, Entry>()
  #writing: Promise<unknown> = Promise.resolve()
  #troubled = false
  /** What was listed before an outage counts for one lease after it, which is how long servers need to come back. */
  #remembered = { entries: [] as Entry[], untilMs: 0 }

  /** The URL's path is the base path, unless `base` is given. `?lease=` is in seconds. Rejects if the registry is not there. */
  static async open(address: string, base?: string): Promise<Registry> {
    const url = parseServerUrl(address)
    const [name, load] = KINDS.get(url.scheme) ?? []
    if (!name || !load)
      throw new ManyhandsError(
        'invalid-argument',
        `${url.shown} is not a registry. Use ${[...KINDS.keys()].join('://, ')}://.`,
      )
    const path = name === 'Redis' ? '' : url.path
    const options = {
      url,
      base: (base ?? path).replace(/\/+$/, '') || '/rpcx',
      leaseMs: 1000 * Number(url.query.get('lease')) || LEASE_MS,
    }
    const registry = new Registry(name, await load(), options)
    await registry.#list().catch((error) => registry.close().then(() => Promise.reject(error)))
    void registry.#follow()
    void registry.#keepAlive()
    return registry
  }

  private constructor(name: string, opener: Opener, options: BackendOptions) {
    this.#name = name
    this.#opener = opener
    this.#options = options
  }

  /** Replaces all that this process announces. What cannot be written now is written when the registry is back. */
  announce(entries: Entry[]): Promise<unknown> {
    this.#wanted = entries
    this.#writing = this.#writing
      .then(() =>
        this.#wanted.length + this.#written.size > 0 ? this.#use((backend) => this.#write(backend)) : undefined,
      )
      .catch(() => {})
    return this.#writing
  }

  async close(): Promise<void> {
    this.#closing.abort()
    if (!this.#troubled) await this.announce([])
    this.#backend?.close()
    this.#backend = undefined
  }

  /** An entry is written only when it is new or has been lost, so an operator's edit to it stays. */
  async #write(backend: Backend): Promise<void> {
    const key = (entry: Entry): string => keyOf('', entry)
    const listed = new Set((await backend.list()).map(key))
    if (await backend.renew()) listed.clear()
    const wanted = new Map(this.#wanted.map((entry) => [key(entry), entry]))
    for (const [name, entry] of this.#written) if (!wanted.has(name)) await backend.remove(entry)
    for (const [name, entry] of wanted)
      if (!listed.has(name) || this.#written.get(name)?.meta !== entry.meta) await backend.put(entry)
    this.#written = wanted
  }

  async #keepAlive(): Promise<void> {
    for (const stop = this.#closing; !stop.aborted; await sleep(this.#options.leaseMs / 3, stop))
      await this.announce(this.#wanted)
  }

  async #list(): Promise<void> {
    const afterOutage = this.#troubled
    const listed = await this.#use((backend) => backend.list())
    if (afterOutage) this.#remembered = { entries: this.entries, untilMs: Date.now() + this.#options.leaseMs }
    const remembered = Date.now() < this.#remembered.untilMs ? this.#remembered.entries : []
    const entries = [...new Map([...remembered, ...listed].map((entry) => [keyOf('', entry), entry])).values()]
    this.#setTrouble(undefined)
    if (JSON.stringify(entries) === JSON.stringify(this.entries)) return
    this.entries = entries
    this.onChange()
  }

  /** A notification can be lost with a connection, so the list is read again every so often in any case. */
  async #follow(): Promise<void> {
    while (!this.#closing.aborted) {
      const over = new AbortController()
      const timer = setTimeout(() => over.abort(), this.#options.leaseMs / 3)
      const unlisten = onAbort(this.#closing, () => over.abort())
      await this.#backend?.changed(over.signal).catch(() => {})
      clearTimeout(timer)
      unlisten()
      await sleep(this.#troubled ? 500 : 25, this.#closing)
      if (!this.#closing.aborted) await this.#list().catch(() => {})
    }
  }

  async #use<T>(action: (backend: Backend) => Promise<T>): Promise<T> {
    if (this.#closing.aborted && !this.#backend) throw this.#closing.reason
    this.#backend ??= this.#opener.open(this.#options)
    const backend = this.#backend
    try {
      return await withTimeout(OPERATION_MS, action(backend))
    } catch (cause) {
      const error = cannotReach(this.#name, this.#options.url, cause)
      if (this.#backend === backend) {
        this.#backend = undefined
        backend.close()
        this.#setTrouble(error)
      }
      throw error
    }
  }

  #setTrouble(error: ManyhandsError | undefined): void {
    if (this.#troubled !== (error !== undefined)) this.onTrouble(error)
    this.#troubled = error !== undefined
  }
}
