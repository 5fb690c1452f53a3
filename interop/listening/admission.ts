import type { IncomingMessage } from 'node:http'
import { isIP } from 'node:net'
import ipaddr from 'ipaddr.js'
import { LRUCache } from 'lru-cache'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS, MASTER_LIMITS, type MasterLimits } from '../../shared/limits.ts'
import { RateLimit } from '../../shared/time.ts'

/** One connection's place within the limits. */
export interface Ticket {
  /** Where it comes from, exactly, and as limits count it. */
  ip: string
  address: string
  /** It has shown a credential, and counts as a handshake no more. */
  authenticated(): void
  /** It has shown none for long. It counts as a handshake no more, but is closed when too many newer ones wait too. */
  linger(close: () => void): void
  release(): void
}

/** For a link within this process, which no limit counts. */
export const LOCAL_TICKET: Ticket = { ip: 'local', address: 'local', authenticated() {}, linger() {}, release() {} }

class Tally {
  total = 0
  readonly #counts = new Map<string, number>()

  of(address: string): number {
    return this.#counts.get(address) ?? 0
  }

  /** Returns an idempotent function that removes it. */
  add(address: string): () => void {
    let counted = true
    this.#change(address, 1)
    return () => {
      if (counted) this.#change(address, -1)
      counted = false
    }
  }

  #change(address: string, by: number): void {
    this.total += by
    if (this.of(address) + by === 0) this.#counts.delete(address)
    else this.#counts.set(address, this.of(address) + by)
  }
}

export function plainIp(ip: string): string {
  return ip.replace(/^::ffff:(?=\d+\.)/i, '').slice(0, 64)
}

/** An address as limits and quorums count it. One household has a whole IPv6 /64, so that is one address. */
export function addressKey(ip: string): string {
  const plain = plainIp(ip)
  if (plain === '::1' || !ipaddr.IPv6.isValid(plain)) return plain
  const network = ipaddr.IPv6.parse(plain).parts.slice(0, 4)
  return `${network.map((group) => group.toString(16)).join(':')}::/64`
}

/** Some proxies, such as Azure's, write `ip:port` or `[ip]:port`. */
function withoutPort(address: string): string {
  return address.replace(/^\[(.*)\](?::\d+)?$|^([^:]*):\d+$/, '$1$2')
}

/** A proxy appends the address that it saw, so only the last entry is its word and not the caller's. */
export function callerAddress(request: IncomingMessage, trustProxy: boolean): string {
  const forwarded = trustProxy
    ? String(request.headers['x-forwarded-for'] ?? '')
        .split(',')
        .at(-1)
        ?.trim()
    : undefined
  return plainIp(forwarded ? withoutPort(forwarded) : (request.socket.remoteAddress ?? ''))
}

/** Cloudflare replaces a caller's own CF-Connecting-IP. One that it does not name never passes for this machine. */
export function tunnelledAddress(request: IncomingMessage): string {
  const ip = plainIp(String(request.headers['cf-connecting-ip'] ?? callerAddress(request, true)))
  return isIP(ip) && ipaddr.process(ip).range() !== 'loopback' ? ip : '0.0.0.0'
}

/** Counts connections, and refuses those past a limit before anything is spent on them. */
export class Admission {
  readonly #given: Partial<MasterLimits>
  readonly #sockets = new Tally()
  readonly #connections = new Tally()
  readonly #handshakes = new Tally()
  readonly #lingering = new LRUCache<Ticket, () => void>({
    max: LIMITS.lingeringConnections,
    disposeAfter: (close, _, reason) => reason === 'evict' && close(),
  })
  readonly #joins = new LRUCache<string, RateLimit>({ max: 10_000 })

  constructor(limits: Partial<MasterLimits>) {
    this.#given = limits
  }

  /**
   * Any TCP connection; a proxy's has no `address`. It leaves room for a page's own requests, and for telling a link
   * why it is refused.
   */
  admitSocket(address = ''): (() => void) | undefined {
    const full = address !== '' && this.#sockets.of(address) >= 16 + 2 * this.#limit('connectionsPerAddress', address)
    return full || this.#sockets.total >= 16 + 2 * this.#limit('connections') ? undefined : this.#sockets.add(address)
  }

  /** A link, or the signalling for one. */
  admit(ip: string): Ticket | ManyhandsError {
    const address = addressKey(ip)
    const used = {
      connections: this.#connections.total,
      connectionsPerAddress: this.#connections.of(address),
      handshakes: this.#handshakes.total,
      handshakesPerAddress: this.#handshakes.of(address),
    }
    for (const [name, count] of Object.entries(used) as [keyof typeof used, number][]) {
      if (count >= this.#limit(name, address)) return this.#refusal(name, address)
    }
    const perMinute = this.#limit('joinsPerAddressPerMinute', address)
    const joins = this.#joins.get(address) ?? new RateLimit(perMinute, perMinute / 60)
    this.#joins.set(address, joins)
    if (!joins.take()) return this.#refusal('joinsPerAddressPerMinute', address)
    const disconnect = this.#connections.add(address)
    const endHandshake = this.#handshakes.add(address)
    let isStranger = true
    const authenticated = (): void => {
      if (!isStranger) return
      isStranger = false
      endHandshake()
      this.#lingering.delete(ticket)
    }
    const linger = (close: () => void): void => {
      endHandshake()
      if (isStranger) this.#lingering.set(ticket, close)
    }
    const release = (): void => {
      authenticated()
      disconnect()
    }
    const ticket = { ip, address, authenticated, linger, release }
    return ticket
  }

  /** Loopback is this machine, or a proxy that speaks for everyone, so the defaults for one address leave it out. */
  #limit(name: keyof MasterLimits, address = ''): number {
    const exempt = name.includes('PerAddress') && /^(127\.|::1$)/.test(address)
    return this.#given[name] ?? (exempt ? Number.MAX_SAFE_INTEGER : MASTER_LIMITS[name])
  }

  #refusal(name: keyof MasterLimits, address: string): ManyhandsError {
    const remedy = `Try again shortly, or have its operator raise limits.${name}.`
    return new ManyhandsError(
      'limit-exceeded',
      `The master is at its limit of ${this.#limit(name, address)} ${name}. ${remedy}`,
    )
  }
}
