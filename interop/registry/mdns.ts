import { hostname } from 'node:os'
import { LRUCache } from 'lru-cache'
import type Mdns from 'multicast-dns'
import * as v from 'valibot'
import { randomHex } from '../../shared/bytes.ts'
import { Changes, RateLimit, sleep } from '../../shared/time.ts'
import { requirePeerDependency } from '../peer-dependency.ts'
import type { Backend, BackendOptions, Entry } from './backend.ts'

const TYPE = '_rpcxservices.local'
/** How long the first answers are waited for. */
const BROWSE_MS = 300

const listing = v.array(
  v.object({ service: v.string(), service_address: v.string(), meta: v.optional(v.string(), '') }),
)

/** Each server lists all its services in one TXT record, as URL-escaped JSON. */
export function open({ leaseMs }: BackendOptions): Backend {
  const mdns = requirePeerDependency<typeof Mdns>('multicast-dns', 'mDNS')()
  const host = hostname().split('.')[0]
  const instance = `${host}-${randomHex(3)}.${TYPE}`
  const own = new Map<string, Entry>()
  const heard = new LRUCache<string, Entry[]>({ max: 1000, ttl: leaseMs })
  const answers = new RateLimit(20, 10)
  const changes = new Changes()
  let stale = false
  let fault: Error | undefined
  let browsedMs = 0

  const announce = (): Promise<void> => {
    const entries = [...own.values()]
    const text = encodeURIComponent(
      JSON.stringify(
        entries.map(({ service, meta, address }) => ({ service, meta: meta || undefined, service_address: address })),
      ),
    )
    const [, ip = '', port = 0] = /@(.*):(\d+)$/.exec(entries[0]?.address ?? '') ?? []
    const ttl = own.size > 0 ? Math.ceil(leaseMs / 1000) : 0
    const records: Parameters<typeof mdns.respond>[0] = [
      { type: 'PTR', name: TYPE, ttl, data: instance },
      { type: 'SRV', name: instance, ttl, data: { port: Number(port), target: `${host}.local` } },
      // A DNS string holds 255 bytes.
      { type: 'TXT', name: instance, ttl, data: text.match(/.{1,255}/g) ?? [] },
      ...(/^[\d.]+$/.test(ip) ? [{ type: 'A' as const, name: `${host}.local`, ttl, data: ip }] : []),
    ]
    return new Promise((resolve, reject) => mdns.respond(records, (error) => (error ? reject(error) : resolve())))
  }
  mdns.on('error', (error) => {
    fault = error
  })
  mdns.on('query', ({ questions }) => {
    if (own.size > 0 && questions?.some(({ name }) => name === TYPE) && answers.take()) announce().catch(() => {})
  })
  mdns.on('response', ({ answers: records = [], additionals = [] }) => {
    for (const record of [...records, ...additionals]) {
      if (record.type !== 'TXT' || !record.name.endsWith(TYPE)) continue
      const entries = record.ttl === 0 ? [] : readListing([record.data].flat().join(''))
      stale ||= JSON.stringify(heard.get(record.name) ?? []) !== JSON.stringify(entries)
      heard.set(record.name, entries)
    }
    changes.notify()
  })
  return {
    async list() {
      if (Date.now() - browsedMs > leaseMs / 4) mdns.query(TYPE, 'PTR')
      if (browsedMs === 0) await sleep(BROWSE_MS)
      if (Date.now() - browsedMs > leaseMs / 4) browsedMs = Date.now()
      if (fault) throw fault
      stale = false
      return [...heard.values()].flat()
    },
    changed: (signal) => changes.until(() => stale, signal),
    renew: async () => own.size === 0 || (await announce().then(() => false)),
    put: (entry) => own.set(`${entry.service} ${entry.address}`, entry) && announce(),
    remove: async (entry) => void (own.delete(`${entry.service} ${entry.address}`) && (await announce())),
    close: () => mdns.destroy(),
  }
}

function readListing(text: string): Entry[] {
  try {
    const entries = v.parse(listing, JSON.parse(decodeURIComponent(text.replaceAll('+', ' '))))
    return entries.map(({ service, service_address: address, meta }) => ({ service, address, meta }))
  } catch {
    return []
  }
}
