/** rpcx's entries as DNS records. A TXT record holds a JSON array of them, URL-escaped. */
import { createHash } from 'node:crypto'
import { isIPv4 } from 'node:net'
import { hostname, networkInterfaces } from 'node:os'
import type Mdns from 'multicast-dns'
import * as v from 'valibot'
import { type Entry, MASTERS } from './backend.ts'

export const TYPE = '_rpcxservices.local'

type Records = NonNullable<Mdns.ResponseOutgoingPacket['answers']>

const listing = v.array(
  v.object({ service: v.string(), service_address: v.string(), meta: v.optional(v.string(), '') }),
)

/**
 * Go reads only the first 255 bytes of a TXT record, so each entry has an instance of its own. It also takes every
 * instance for a server of every service, so a master's own entry is a lone TXT record, which is no instance.
 */
export function recordsOf({ service, meta, address }: Entry, owner: string, ttl: number): Records {
  const label = `${owner}-${createHash('sha256').update(service).digest('hex').slice(0, 8)}`
  const name = `${label}.${TYPE}`
  const json = JSON.stringify([{ service, meta: meta || undefined, service_address: address }])
  // Only what unescaping would change, or Go's DNS library would escape in its own way.
  const text = json.replace(/[^!#$&-*,-[\]-~]+/g, encodeURIComponent)
  const txt = { type: 'TXT' as const, name, ttl, data: text.match(/.{1,255}/g) ?? [] }
  if (service === MASTERS) return [txt]
  const [, host = '', port = 0] = /@(.*):(\d+)$/.exec(address) ?? []
  const target = `${owner}.local`
  return [
    { type: 'PTR', name: TYPE, ttl, data: name },
    { type: 'SRV', name, ttl, data: { port: Number(port), target } },
    txt,
    // Go waits for this, though it dials what the text says.
    { type: 'A', name: target, ttl, data: isIPv4(host) ? host : ownAddress() },
  ]
}

/** A DNS label has 63 bytes at most. */
export function ownerName(suffix: string): string {
  return `${hostname()
    .replace(/\..*|[^\w-]/g, '')
    .slice(0, 40)}-${suffix}`
}

export function readListing(text: string): Entry[] {
  try {
    const entries = v.parse(listing, JSON.parse(decodeURIComponent(text.replaceAll('+', ' '))))
    return entries.map(({ service, service_address: address, meta }) => ({ service, address, meta }))
  } catch {
    return []
  }
}

function ownAddress(): string {
  const all = Object.values(networkInterfaces()).flat()
  return all.find((each) => each?.family === 'IPv4' && !each.internal)?.address ?? '127.0.0.1'
}
