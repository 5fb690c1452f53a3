import { LRUCache } from 'lru-cache'
import type Mdns from 'multicast-dns'
import { randomHex } from '../../shared/bytes.ts'
import { Changes, RateLimit, sleep } from '../../shared/time.ts'
import { requirePeerDependency } from '../peer-dependency.ts'
import { type Backend, type BackendOptions, type Entry, MASTERS } from './backend.ts'
import { ownerName, readListing, recordsOf, TYPE } from './mdns-records.ts'

/** How long the first answers are waited for. */
const BROWSE_MS = 300

export function open({ leaseMs }: BackendOptions): Backend {
  const mdns = requirePeerDependency<typeof Mdns>('multicast-dns', 'mDNS')()
  const owner = ownerName(randomHex(3))
  const own = new Map<string, Entry>()
  const heard = new LRUCache<string, Entry[]>({ max: 1000, ttl: leaseMs })
  const answers = new RateLimit(20, 10)
  const changes = new Changes()
  let stale = false
  let fault: Error | undefined
  let browsedMs = 0

  const send = (entry: Entry, ttl: number): Promise<void> => {
    // Whoever reads a master's own entry wants its metadata. One that dials its address all the same gets the services'.
    const address = [...own.values()].find(({ service }) => service !== MASTERS)?.address
    const records = recordsOf(entry.service === MASTERS && address ? { ...entry, address } : entry, owner, ttl)
    return new Promise((resolve, reject) => mdns.respond(records, (error) => (error ? reject(error) : resolve())))
  }
  const announce = (entries: Iterable<Entry> = own.values()): Promise<unknown> =>
    Promise.all(Array.from(entries, (entry) => send(entry, Math.ceil(leaseMs / 1000))))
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
    async put(entry) {
      own.set(`${entry.service} ${entry.address}`, entry)
      await announce([entry])
    },
    remove: async (entry) => void (own.delete(`${entry.service} ${entry.address}`) && (await send(entry, 0))),
    close: () => mdns.destroy(),
  }
}
