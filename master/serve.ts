import * as v from 'valibot'
import { parseAddress } from '../shared/address.ts'
import { MASTER_LIMITS, type MasterLimits } from '../shared/limits.ts'
import * as o from '../shared/options.ts'
import { somePlugins } from '../shared/services/plugins.ts'
import type { BreakerOptions, Plugin } from '../shared/services/types.ts'
import { Engine } from './engine.ts'
import { Cluster } from './handle/cluster.ts'
import { createApp } from './http/app.ts'
import { linkHost } from './net/listen.ts'
import { Ports, type TlsOptions } from './net/ports.ts'
import { type Authorize, auth } from './plugins.ts'
import { Secrets } from './secrets.ts'
import { openSqliteStore } from './store/thread-store.ts'

/** Where a master listens, what it keeps, and whom it lets in. */
export interface MasterOptions {
  /** Default: `'127.0.0.1'`, this machine only. `'0.0.0.0'` shares the master with the network. */
  host?: string
  /** HTTP on TCP, and WebRTC on the UDP port of the same number. 0 picks one. Default: 3000. */
  port?: number
  /** The folder for jobs, results and secrets. Default: a temporary store, removed on close. */
  data?: string
  /** The operator's secret. Default: generated, and kept in the store. */
  token?: string
  /** The volunteers' secret. Default: generated, and kept in the store. */
  joinKey?: string
  /** Lets anyone volunteer without the key. */
  open?: boolean
  /** The address under which volunteers reach the master, where that is a proxy's or a router's. It may have a path. */
  publicUrl?: string
  /** Serves HTTPS. */
  tls?: TlsOptions
  /** Takes callers' addresses from X-Forwarded-For. Set it only when every connection comes through a proxy. */
  trustProxy?: boolean
  /** Replaces some of the limits; see docs/limits.md. */
  limits?: Partial<MasterLimits>
  /** How long a job that has ended is kept. `Infinity` keeps it until it is deleted. Default: 7 days. */
  keepJobsMs?: number
  /** Decides what scripts with other tokens than the master's may call. Short for `plugins.auth`. */
  auth?: Authorize
  /** They see every connection and every call, this script's included. */
  plugins?: Plugin[]
  breaker?: BreakerOptions
  /** Whose project this is. It heads the donate page, and needs no key to read. */
  title?: string
  /** What the project computes, for the donate page. */
  description?: string
}

const aPem = o.rule<string | Uint8Array>(
  'PEM text or a path',
  (pem) => typeof pem === 'string' || pem instanceof Uint8Array,
)

const breakerOptions = o.optionsOf({
  failures: v.optional(o.rule<number>('1 or more', (count) => typeof count === 'number' && count >= 1)),
  openMs: v.optional(o.aDuration),
  handlerErrors: v.optional(o.oneOf('divert', 'count', 'ignore')),
})

const masterOptions = o.optionsOf({
  host: v.optional(o.aString, '127.0.0.1'),
  port: v.optional(o.wholeNumber(0, 65_535), 3000),
  data: v.optional(
    v.pipe(
      o.aString,
      v.check((data) => !data.includes('://'), 'must be a folder'),
    ),
  ),
  token: v.optional(o.aString),
  joinKey: v.optional(o.aString),
  open: v.optional(o.aBoolean, false),
  publicUrl: v.optional(
    o.rule<string>('an http:// or https:// URL', (url) => /^https?:\/\//.test(`${url}`) && URL.canParse(`${url}`)),
  ),
  tls: v.optional(o.optionsOf({ cert: aPem, key: aPem })),
  trustProxy: v.optional(o.aBoolean),
  limits: v.optional(
    o.optionsOf(Object.fromEntries(Object.keys(MASTER_LIMITS).map((name) => [name, v.optional(o.wholeNumber(1))]))),
    {},
  ),
  keepJobsMs: v.optional(o.aDuration, 7 * 86_400_000),
  auth: v.optional(o.aFunction<Authorize>()),
  plugins: v.optional(somePlugins, []),
  breaker: v.optional(breakerOptions),
  title: v.optional(o.aString, 'A manyhands project'),
  description: v.optional(o.aString),
})

/** A master that runs in this process. */
export class Master extends Cluster {
  /** Where it is, with no secret. */
  readonly url: string
  /** The operator's secret, for `connect`, the dashboard and the command line. */
  readonly token: string
  readonly #engine: Engine

  /** @internal */
  constructor(engine: Engine, ports: Ports, secrets: Secrets) {
    super(engine, (goodbyes) => goodbyes().then(() => ports.close(() => engine.close())), engine.plugins)
    this.url = engine.url
    this.token = secrets.token
    this.#engine = engine
  }

  /** Hands out no more work, waits up to `timeoutMs` for what is running to come in and go out, and closes. */
  async drain(timeoutMs = 10_000): Promise<void> {
    await this.#engine.drain(timeoutMs)
    await this.close()
  }

  /** The link to send to volunteers: for a browser, and for `manyhands worker`. */
  get joinUrl(): string {
    return this.#engine.joinUrl()
  }

  /** The operator's page. The link holds the token. */
  get dashboardUrl(): string {
    return `${this.url}/dashboard#token=${encodeURIComponent(this.token)}`
  }
}

/** Starts a master in this process. */
export async function serveMaster(options?: MasterOptions): Promise<Master> {
  const checked = o.checkOptions('serveMaster', masterOptions, options)
  const { host, tls, limits, keepJobsMs, title, description = '' } = checked
  const publicUrl = checked.publicUrl === undefined ? undefined : parseAddress(checked.publicUrl).base
  const plugins = checked.auth ? [auth(checked.auth), ...checked.plugins] : checked.plugins
  const store = await openSqliteStore(checked.data)
  let engine: Engine | undefined
  try {
    const secrets = await Secrets.load(store, checked)
    engine = new Engine(store, secrets, {
      project: { title, description },
      limits,
      keepJobsMs,
      plugins,
      breaker: checked.breaker,
    })
    await engine.start()
    const { gate } = engine
    const app = createApp(engine, secrets)
    const ports = await Ports.open({ ...checked, publicUrl, app, onLink: (link, ticket) => gate.accept(link, ticket) })
    engine.url = publicUrl?.href.slice(0, -1) ?? `${tls ? 'https' : 'http'}://${linkHost(host)}:${ports.address.port}`
    return new Master(engine, ports, secrets)
  } catch (error) {
    await (engine ?? store).close()
    throw error
  }
}
