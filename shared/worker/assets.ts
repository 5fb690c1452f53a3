import { LRUCache } from 'lru-cache'
import { LIMITS } from '../limits.ts'

/** An entry costs memory besides its bytes, so the smallest count as this share of the whole. */
const MOST_ENTRIES = 250_000

/** Code, `shared` values and blocks of files, by hash. Each is fetched once, however many ask for it at a time. */
export class AssetCache {
  readonly #kept: LRUCache<string, Uint8Array>
  readonly #arriving = new Map<string, Promise<Uint8Array>>()

  constructor(maxBytes: number = LIMITS.assetCacheBytes) {
    this.#kept = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: (bytes) => Math.max(bytes.length, Math.ceil(maxBytes / MOST_ENTRIES)),
    })
  }

  peek(hash: string): Uint8Array | undefined {
    return this.#kept.get(hash)
  }

  keep(hash: string, bytes: Uint8Array): Uint8Array {
    // A small message is a view of a whole frame, which the cache would hold on to without counting it.
    const own = bytes.length < LIMITS.frameBytes ? new Uint8Array(bytes) : bytes
    this.#kept.set(hash, own)
    return own
  }

  async get(hash: string, fetch: () => Promise<Uint8Array>): Promise<Uint8Array> {
    const kept = this.#kept.get(hash)
    if (kept) return kept
    const arriving = this.#arriving.get(hash)
    // Another job's fetch fails when that job ends, which says nothing about this one's.
    if (arriving) return arriving.catch(() => this.get(hash, fetch))
    const fetching = fetch()
      .then((bytes) => this.keep(hash, bytes))
      .finally(() => this.#arriving.delete(hash))
    this.#arriving.set(hash, fetching)
    return fetching
  }
}
