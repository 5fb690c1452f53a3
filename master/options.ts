import { isIP } from 'node:net'
import * as v from 'valibot'
import type { Authorize } from '../client/plugins.ts'
import type { TlsOptions } from '../interop/listening/tls.ts'
import type { Codec } from '../interop/rpcx/codecs.ts'
import { aBreaker, codecEntries, someStrings } from '../interop/rpcx/options.ts'
import { LIMITS, MASTER_LIMITS, type MasterLimits } from '../shared/limits.ts'
import * as o from '../shared/options.ts'
import { somePlugins } from '../shared/services/plugins.ts'
import type { BreakerOptions, Plugin } from '../shared/services/types.ts'
import type { IceServer } from './server/webrtc/ice.ts'
import { POSTGRES_URL } from './store/open.ts'

/** Where a master listens, what it keeps, and whom it lets in. */
export interface MasterOptions {
  /** Default: `'127.0.0.1'`, this machine only. `'0.0.0.0'` shares the master with the network. */
  host?: string
  /** HTTP on TCP, and WebRTC on the UDP port of the same number. 0 picks one. Default: 3000. */
  port?: number
  /** The folder, or `postgres://` URL, for jobs, results and secrets. Default: a temporary store, removed on close. */
  data?: string
  /** Slots of this machine to put to work, in the same sandboxes as a Node worker's, with no network between. Default: 0. */
  slots?: number
  /** The operator's secret. Default: generated, and kept in the store. */
  token?: string
  /** The volunteers' secret. Default: generated, and kept in the store. */
  joinKey?: string
  /** Lets anyone volunteer without the key. */
  open?: boolean
  /** Makes the join link a public HTTPS address, through a quick tunnel of the `cloudflared` on the PATH. */
  share?: boolean
  /** The sites, as in `'https://example.org'`, that may frame the donate card. */
  embed?: string[]
  /** The address under which volunteers reach the master, where that is a proxy's or a router's. It may have a path. */
  publicUrl?: string
  /** The outside address of a machine behind one-to-one NAT. The UDP port must have the same number there. */
  publicIp?: string
  /** STUN and TURN servers for volunteers: `'stun:host:3478'`, `'turn:user:password@host:3478'`, or WebRTC's objects. */
  iceServers?: (string | IceServer)[]
  /** The TURN server's shared secret. Each volunteer gets a password made from it, good for an hour. */
  turnSecret?: string
  /** A PeerServer through which volunteers reach a master that has no address. `publicUrl` is then the donate page's. */
  signalling?: string
  /** Where the other masters on its database reach it. Default: the address that it listens on. */
  peerUrl?: string
  /** An `etcd://` or `redis://` URL for locks and elections. Default: they are in the store. */
  coordination?: string
  /** A `nats://` URL to forward events and topics to. */
  events?: string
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

const aUrl = o.rule<string>(
  'an http:// or https:// URL',
  (url) => /^https?:\/\//.test(`${url}`) && URL.canParse(`${url}`),
)

const anOrigin = v.pipe(
  o.aString,
  v.check(
    (origin) => /^https?:\/\/[\w.-]+(:\d+)?\/?$/.test(origin) && URL.canParse(origin),
    ({ input }) => `must be an origin with no path or wildcard, such as https://example.org, and "${input}" is none`,
  ),
)

export const masterOptions = o.optionsOf({
  host: v.optional(o.aString, '127.0.0.1'),
  port: v.optional(aPort, 3000),
  data: v.optional(
    v.pipe(
      o.aString,
      v.check((data) => !data.includes('://') || POSTGRES_URL.test(data), 'must be a folder or a postgres:// URL'),
    ),
  ),
  slots: v.optional(o.wholeNumber(0, LIMITS.slots), 0),
  token: v.optional(o.aString),
  joinKey: v.optional(o.aString),
  open: v.optional(o.aBoolean, false),
  share: v.optional(o.aBoolean),
  embed: v.optional(v.array(anOrigin, 'must be an array of origins'), []),
  publicUrl: v.optional(aUrl),
  publicIp: v.optional(o.rule<string>('an IP address', (ip) => typeof ip === 'string' && isIP(ip) > 0)),
  iceServers: v.optional(
    o.rule<(string | IceServer)[]>(
      'an array of URLs, or of objects with urls',
      (servers) => Array.isArray(servers) && servers.every((server) => typeof server === 'string' || server?.urls),
    ),
    [],
  ),
  turnSecret: v.optional(o.aString),
  signalling: v.optional(
    v.pipe(
      o.aString,
      v.transform((url) => url.replace(/^ws/, 'http')),
      aUrl,
    ),
  ),
  peerUrl: v.optional(aUrl),
  coordination: v.optional(o.aString),
  events: v.optional(o.rule<string>('a nats:// URL', (url) => /^nats:\/\//.test(`${url}`))),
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
