/** The types of the service API. */

/** A place on Earth, in degrees. */
export interface Location {
  latitude: number
  longitude: number
}

/** What selectors know about a node's service. */
export interface ServiceMetadata {
  /** Its share of calls under `'weighted'`. Default: 1. */
  weight?: number | undefined
  /** A call that names a group goes only to nodes in it. */
  group?: string | string[] | undefined
  /** For `'closest'`. */
  location?: Location | undefined
  /** Registered, but never selected. */
  inactive?: boolean | undefined
}

/** One node of a service. */
export interface ServiceNode {
  id: string
  name: string
  weight: number
  groups: string[]
  location?: Location | undefined
  inactive: boolean
  /** The measured round trip; 0 before the first measurement. */
  rttMs: number
  /** Its calls in flight. */
  active: number
  breaker: 'closed' | 'open' | 'half-open'
}

/** A service, as `services()` lists it. */
export interface ServiceInfo {
  name: string
  methods: string[]
  /** It runs in volunteers' sandboxes. */
  deployed: boolean
  nodes: ServiceNode[]
  /** Calls since the master started, and how many of them failed. */
  calls: number
  errors: number
}

/** The built-in ways of choosing a node. */
export type SelectorName = 'least-active' | 'random' | 'round-robin' | 'weighted' | 'hash' | 'latency' | 'closest'

/** A selector of your own. It runs in the caller's process, and returns one of `nodes`, or its id. */
export type Selector = (nodes: ServiceNode[], call: Call) => ServiceNode | string | undefined

/** What to do when a node is lost. A handler's own error is never retried. */
export type FailMode = 'failover' | 'failfast' | 'failtry' | 'failbackup'

/** The options of a call. */
export interface CallOptions {
  /** Default: `'failover'`. */
  failMode?: FailMode
  /** Default: `'least-active'`. */
  select?: SelectorName | Selector
  /** For `'hash'`. Default: the arguments. */
  key?: string | number
  /** For `'closest'`. */
  location?: Location
  /** Attempts after the first. Default: 3. */
  retries?: number
  /** One deadline for all attempts. Default: 30 s. */
  timeoutMs?: number
  /** Under `'failbackup'`, when the second copy goes out. Default: 10 ms. */
  backupMs?: number
  /** One fixed node, by id or name. */
  node?: string | { id: string }
  group?: string
  /** Reaches the handler as `ctx.meta`, and goes on into its nested calls. */
  meta?: Record<string, string>
  signal?: AbortSignal
}

/** A call, as plugins and selectors see it. A plugin may change it before it passes it on. */
export interface Call {
  service: string
  method: string
  args: unknown
  meta: Record<string, string>
  /** Shared by a call and all that are nested in it. */
  readonly requestId: string
  /** On a master or gateway: who is calling. `token` is there only if it is not the master's. */
  readonly caller?: { address: string; token?: string | undefined }
  /** Filled in with the answer. */
  node?: { id: string; name: string } | undefined
  replyMeta: Record<string, string>
}

/** The second argument of a handler. */
export interface CallContext {
  readonly meta: Record<string, string>
  /** Whatever the handler puts here goes back with its answer. */
  readonly replyMeta: Record<string, string>
  readonly requestId: string
  /** Aborts at the deadline, and when the caller cancels or goes. */
  readonly signal: AbortSignal
  /** In milliseconds since 1970, by this node's clock. */
  readonly deadline: number
  /** Writes to the master's log. */
  log(...values: unknown[]): void
  /** Calls another service, with this call's deadline, signal, metadata and request id. Not in a deployed service. */
  call<Result = unknown>(name: string, args?: unknown, options?: CallOptions): Promise<Result>
}

/** A service's methods, as its callers see them. */
export type ServiceProxy<Service> = {
  [Name in keyof Service as Service[Name] extends (...args: never[]) => unknown ? Name : never]: Service[Name] extends (
    ...args: infer Args
  ) => infer Result
    ? (
        ...args: Args extends [] ? [args?: undefined, options?: CallOptions] : [args: Args[0], options?: CallOptions]
      ) => Promise<Awaited<Result>>
    : never
}

/** Someone who is connecting to a master or a gateway. */
export interface Connection {
  address: string
  role: 'worker' | 'script'
  /** What it showed as its token, if that is not the master's. */
  token?: string | undefined
}

/** Extends a caller, a master or a node. Every part but the name is optional. */
export interface Plugin {
  name: string
  /** Runs around each call, the first plugin outermost. It returns the result, usually that of `next`. */
  wrapCall?(call: Call, next: () => Promise<unknown>): Promise<unknown>
  /** On a master or gateway. `false` refuses; `'guest'` lets a script call services without the master's token. */
  accept?(connection: Connection): Acceptance | Promise<Acceptance>
  onRegister?(service: string, node: { id: string; name: string }): void
  onUnregister?(service: string, node: { id: string; name: string }): void
}

/** A plugin's answer to a connection. `true` and nothing both leave it to the other checks. */
export type Acceptance = boolean | 'guest' | undefined

/** When a node is taken out of use. */
export interface BreakerOptions {
  /** Failed calls in a row that open it; `Infinity` turns it off. Default: 5. */
  failures?: number
  /** How long until one call may probe the node. Default: 5 s. */
  openMs?: number
  /** What a handler's own errors do. `'divert'` opens it, but only while another node can take the call. Default: `'divert'`. */
  handlerErrors?: 'divert' | 'count' | 'ignore'
}
