/** The types of the rpcx client and the gateway. */
import type {
  BreakerOptions,
  CallOptions,
  FailMode,
  Location,
  Plugin,
  SelectorName,
} from '../../shared/services/types.ts'
import type { Codec } from './codecs.ts'

/** How rpcx servers are found and reached. */
export interface ServersOptions {
  /** Default: the registry URL's path, or else `/rpcx`. */
  basePath?: string
  /** Connects with TLS. It takes the options of Node's `tls.connect`; `{}` uses the system's authorities. */
  tls?: object
  /** Compresses payloads of over 1 KiB. */
  gzip?: boolean
  /** Default: 3 s. */
  connectTimeoutMs?: number
  /** A server that misses three heartbeats is taken for dead. Default: 3 s. */
  heartbeatMs?: number
  /** A connection with no call for this long is closed. Default: 5 minutes. */
  idleTimeoutMs?: number
  breaker?: BreakerOptions
}

/** The options of `connectRpcx`. */
export interface RpcxOptions extends ServersOptions {
  /** Sent with each call as `__AUTH`. */
  token?: string
  /** 0 raw, 1 JSON, 2 protobuf, 3 MessagePack, or one of `codecs`. Default: 3. */
  serializeType?: number
  /** The .proto files that describe the services, for protobuf. */
  protos?: string[]
  codecs?: Record<number, Codec>
}

/** A client of rpcx servers. */
export interface RpcxClient extends AsyncDisposable {
  call<Result = unknown>(name: string, args?: unknown, options?: CallOptions): Promise<Result>
  /** A one-way call. It resolves once it is written. */
  notify(name: string, args?: unknown, options?: CallOptions): Promise<void>
  close(): Promise<void>
}

/** The options of `serveGateway`. */
export interface GatewayOptions extends ServersOptions {
  /** Default: `'127.0.0.1'`. */
  host?: string
  /** Default: 9981. */
  port?: number
  /** A registry's URL, `peer2peer://address` or `multiple://address,address`. Default: `peer2peer://127.0.0.1:8972`. */
  registry?: string
  /** A master to stand in front of, instead of a registry. */
  master?: string
  /** Default: `'failover'`. */
  failMode?: FailMode
  /** Default: `'round-robin'`. */
  select?: SelectorName
  /** Where the gateway is, for `'closest'`. */
  location?: Location
  /** A token for callers that bring none. Whoever can reach the gateway can then call every service. */
  lendToken?: string
  /** The origins whose pages may call it, or `['*']`. */
  cors?: string[]
  /** Only their `accept` and `wrapCall` are used, and the latter sees the payload as bytes. */
  plugins?: Plugin[]
}

/** A running gateway. */
export interface Gateway extends AsyncDisposable {
  readonly url: string
  /** Answers the calls that it has, and stops. */
  close(): Promise<void>
}
