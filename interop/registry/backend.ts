import type { ServerUrl } from '../server-url.ts'

/** One server of one service, as rpcx registers it. */
export interface Entry {
  service: string
  /** `network@host:port` */
  address: string
  /** A URL query string. */
  meta: string
}

/** The service under which masters list themselves, each with its `url` in the metadata. */
export const MASTERS = 'manyhands'

export interface BackendOptions {
  url: ServerUrl
  /** rpcx's base path. */
  base: string
  leaseMs: number
}

/** One session with one kind of registry. After any failure it is closed, and a new one opened. */
export interface Backend {
  list(): Promise<Entry[]>
  /** Resolves when the last `list` may be out of date. */
  changed(signal: AbortSignal): Promise<void>
  /** Makes sure that there is a live lease. Returns whether it is a new one, which holds nothing yet. */
  renew(): Promise<boolean>
  put(entry: Entry): Promise<void>
  remove(entry: Entry): Promise<void>
  /** Lets go of the connection. What the lease holds stays until it runs out, where the registry allows that. */
  close(): void
}

export function keyOf(base: string, { service, address }: Entry): string {
  return `${base}/${service}/${address}`
}

/** Reads a key below `base`. A service's name may have slashes, and so may an address. rpcx's marker keys, which have no address, give nothing. */
export function entryAt(base: string, key: string, meta: string): Entry[] {
  const [, service, address] = key.startsWith(`${base}/`)
    ? (/^(.+?)\/(\w+@.+|[^/]*:\d+)$/.exec(key.slice(base.length + 1)) ?? [])
    : []
  return service && address ? [{ service, address, meta }] : []
}

/** The keys that rpcx writes above an entry, with their values. */
export function markers(base: string, { service }: Entry): [key: string, value: string][] {
  return [
    [base, 'rpcx_path'],
    [`${base}/${service}`, service],
  ]
}
