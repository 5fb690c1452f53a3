import { mix } from '../sandbox/random.ts'
import type { Health } from './breaker.ts'
import type { Location, SelectorName } from './types.ts'

/** Somewhere that a call can go: a master's node, or a server in a registry. */
export interface Endpoint {
  readonly id: string
  readonly name: string
  readonly weight: number
  readonly groups: readonly string[]
  readonly location?: Location | undefined
  readonly inactive: boolean
  readonly rttMs: number
  readonly health: Health
}

export interface SelectOptions {
  select: SelectorName
  /** For `hash`. */
  key?: string | Uint8Array | undefined
  location?: Location | undefined
}

/** Round trips that differ by less than this are as good as each other. */
const RTT_SLACK = { ms: 0.5, factor: 1.2 }

/** Chooses among one service's endpoints, and remembers whose turn it is. */
export class Selectors {
  #turn = 0
  readonly #scores = new WeakMap<Endpoint, number>()

  pick<E extends Endpoint>(endpoints: readonly E[], { select, key = '', location }: SelectOptions): E | undefined {
    switch (select) {
      case 'least-active':
        return this.#leastActive(endpoints)
      case 'random':
        return endpoints[Math.floor(Math.random() * endpoints.length)]
      case 'round-robin':
        return endpoints[this.#turn++ % endpoints.length]
      case 'weighted':
        return this.#weighted(endpoints)
      case 'hash': {
        // Rendezvous hashing: a key's ranking of the nodes depends on nothing else, so only a node's own keys move.
        const seed = hash(key, 0x811c9dc5)
        return least(endpoints, ({ id }) => hash(id, seed))[0]
      }
      case 'latency': {
        const rttMs = (endpoint: E): number => endpoint.rttMs || Number.MAX_SAFE_INTEGER
        const [best] = least(endpoints, rttMs)
        return (
          best &&
          this.#leastActive(endpoints.filter((each) => rttMs(each) <= rttMs(best) * RTT_SLACK.factor + RTT_SLACK.ms))
        )
      }
      case 'closest': {
        const placed = endpoints.filter((endpoint) => endpoint.location && location)
        return this.#leastActive(
          least(placed, (endpoint) => haversine(endpoint.location as Location, location as Location)),
        )
      }
    }
  }

  /** The search starts one further on each time, so equals take turns. */
  #leastActive<E extends Endpoint>(endpoints: readonly E[]): E | undefined {
    const first = this.#turn++
    let best: E | undefined
    for (let i = 0; i < endpoints.length && best?.health.active !== 0; i++) {
      const endpoint = endpoints[(first + i) % endpoints.length] as E
      if (!best || endpoint.health.active < best.health.active) best = endpoint
    }
    return best
  }

  /** Smooth weighted round robin: weights of 5, 1 and 1 give a a b a c a a, and not five a's in a row. */
  #weighted<E extends Endpoint>(endpoints: readonly E[]): E | undefined {
    const weighty = endpoints.filter(({ weight }) => weight > 0)
    const score = (endpoint: E): number => this.#scores.get(endpoint) ?? 0
    for (const endpoint of weighty) this.#scores.set(endpoint, score(endpoint) + endpoint.weight)
    const [best] = least(weighty, (endpoint) => -score(endpoint))
    if (best) this.#scores.set(best, score(best) - weighty.reduce((sum, { weight }) => sum + weight, 0))
    return best
  }
}

/** All the items that share the lowest measure. */
function least<T>(items: readonly T[], measure: (item: T) => number): T[] {
  const measures = items.map(measure)
  const lowest = measures.reduce((a, b) => Math.min(a, b), Number.POSITIVE_INFINITY)
  return items.filter((_, i) => measures[i] === lowest)
}

/** FNV-1a, and a last mix so that ids which differ in one character get unrelated scores. */
function hash(data: string | Uint8Array, seed: number): number {
  let word = seed
  for (let i = 0; i < data.length; i++)
    word = Math.imul(word ^ (typeof data === 'string' ? data.charCodeAt(i) : (data[i] as number)), 0x01000193)
  return mix(word)
}

/** Rises with the distance along the Earth's surface, which is all that a comparison needs. */
function haversine(a: Location, b: Location): number {
  const radians = Math.PI / 180
  const half = (degrees: number): number => Math.sin((degrees * radians) / 2) ** 2
  const parallels = Math.cos(a.latitude * radians) * Math.cos(b.latitude * radians)
  return half(a.latitude - b.latitude) + parallels * half(a.longitude - b.longitude)
}
