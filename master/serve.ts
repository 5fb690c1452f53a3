import * as v from 'valibot'
import { parseAddress } from '../shared/address.ts'
import { MASTER_LIMITS, type MasterLimits } from '../shared/limits.ts'
import * as o from '../shared/options.ts'
import { somePlugins } from '../shared/services/plugins.ts'
import type { BreakerOptions, Plugin } from '../shared/services/types.ts'
import type { Codec } from './edge/codecs.ts'
import type { Edge } from './edge/edge.ts'
import { aBreaker, codecEntries, someStrings } from './edge/options.ts'
import { Engine } from './engine.ts'
import { Cluster } from './handle/cluster.ts'
import { createApp } from './http/app.ts'
import type { TlsOptions } from './net/http-server.ts'
import { linkHost } from './net/listen.ts'
import { Ports } from './net/ports.ts'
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
  /** A TCP port for rpcx's clients; 0 picks one. It uses `tls` too. */
  rpcxPort?: number
  /** A port for unary gRPC calls to the services in `protos`. */
  grpcPort?: number
  /** .proto files that describe services, for protobuf and gRPC. */
  protos?: string[]
  /** More of rpcx's serialize types, by number. */
  codecs?: Record<number, Codec>
  /** The origins whose pages may use the HTTP APIs, or `['*']`. */
  cors?: string[]
  /** Where to announce this master and its services: an `etcd://`, `zookeeper://`, `consul://`, `redis://` or `mdns://` URL. */
  registry?: string
  /** The registry's base path. Default: the URL's path, or else `/rpcx`. */
  basePath?: string
  /** Whose project this is. It heads the donate page, and needs no key to read. */
  title?: string
  /** What the project computes, for the donate page. */
  description?: string
}

const aPort = o.wholeNumber(0, 65_535)
const aPem = o.rule<string | Uint8Array>(
  'PEM text or a path',
  (pem) => typeof pem === 'string' || pem instanceof Uint8Array,
)

const masterOptions = o.optionsOf({
  host: v.optional(o.aString, '127.0.0.1'),
  port: v.optional(aPort, 3000),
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
  breaker: v.optional(aBreaker),
  rpcxPort: v.optional(aPort),
  grpcPort: v.optional(aPort),
  ...codecEntries,
  cors: v.optional(someStrings),
  registry: v.optional(o.aString),
  basePath: v.optional(o.aString),
  title: v.optional(o.aString, 'A manyhands project'),
  description: v.optional(o.aString),
})

/** A master that runs in this process. */
export class Master extends Cluster {
  /** Where it is, with no secret. */
  readonly url: string
  /** The operator's secret, for `connect`, the dashboard and the command line. */
  readonly token: string
  /** The ports that `rpcxPort` and `grpcPort` opened. */
  readonly rpcxPort: number | undefined
  readonly grpcPort: number | undefined
  readonly #engine: Engine
  readonly #edge: Edge | undefined

  /** @internal */
  constructor(engine: Engine, secrets: Secrets, edge: Edge | undefined, release: () => Promise<void>) {
    super(engine, (goodbyes) => goodbyes().then(release), engine.plugins)
    this.url = engine.url
    this.token = secrets.token
    this.#engine = engine
    this.#edge = edge
    this.rpcxPort = edge?.rpcxPort
    this.grpcPort = edge?.grpcPort
  }

  /** Hands out no more work, waits up to `timeoutMs` for what is running to come in and go out, and closes. */
  async drain(timeoutMs = 10_000): Promise<void> {
    await this.#edge?.withdraw()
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
  let release = (): Promise<void> => store.close()
  try {
    const secrets = await Secrets.load(store, checked)
    const engine = new Engine(store, secrets, {
      project: { title, description },
      limits,
      keepJobsMs,
      plugins,
      breaker: checked.breaker,
    })
    release = () => engine.close()
    await engine.start()

    let loaded: Promise<Edge> | undefined
    const edge = (): Promise<Edge> => {
      loaded ??= import('./edge/edge.ts').then(({ Edge }) => new Edge(engine, secrets, checked))
      return loaded
    }
    const ports = await Ports.open({
      ...checked,
      publicUrl,
      app: createApp(engine, secrets, edge, checked.cors),
      onLink: (link, ticket) => engine.gate.accept(link, ticket),
      onRpcx: (stream, ticket) => void edge().then((ready) => ready.serveRpcx(stream, ticket)),
    })
    release = async () => {
      await loaded?.then(
        (ready) => ready.close(),
        () => {},
      )
      await ports.close(() => engine.close())
    }
    engine.url = publicUrl?.href.slice(0, -1) ?? `${tls ? 'https' : 'http'}://${linkHost(host)}:${ports.address.port}`
    const { rpcxPort, grpcPort, protos, registry } = checked
    if ((rpcxPort ?? grpcPort ?? protos ?? registry) !== undefined) await (await edge()).open(ports.admission)
    return new Master(engine, secrets, await loaded, release)
  } catch (error) {
    await release()
    throw error
  }
}
