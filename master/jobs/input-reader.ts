import { LRUCache } from 'lru-cache'
import { concat } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { MiB } from '../../shared/limits.ts'
import { type Pack, scanPack } from '../../shared/values/scan.ts'
import type { Span } from '../scheduler/events.ts'
import type { Store } from '../store/store.ts'

const KEPT_BYTES = 32 * MiB

/** Consecutive inputs, checked. */
export interface Scanned {
  start: number
  pack: Pack
}

/** Reads any span of any job's stored inputs. Batches go out nearly in order, so a few chunks in memory suffice. */
export class InputReader {
  readonly #store: Store
  readonly #recent = new LRUCache<string, Scanned & { job: number }>({
    max: 256,
    maxSize: KEPT_BYTES,
    sizeCalculation: ({ pack }) => pack.bytes.length + 4 * pack.count,
  })

  /** Many batches of one chunk can be granted at once, and share one read of it. */
  readonly #loading = new Map<number, Promise<Scanned>>()

  constructor(store: Store) {
    this.#store = store
  }

  async read(job: number, { start, count }: Span): Promise<Uint8Array> {
    const parts: Uint8Array[] = []
    for (let next = start; next < start + count; ) {
      const chunk = this.#recall(job, next) ?? (await this.#loadInTurn(job, next))
      const end = Math.min(start + count, chunk.start + chunk.pack.count)
      parts.push(chunk.pack.cut(next - chunk.start, end - chunk.start))
      // Its last batch has gone out. The few inputs that need another go are read from the store again.
      if (end === chunk.start + chunk.pack.count) this.#recent.delete(`${job} ${chunk.start}`)
      next = end
    }
    return concat(parts)
  }

  #recall(job: number, index: number): Scanned | undefined {
    return this.#recent.find(
      (chunk) => chunk.job === job && chunk.start <= index && index < chunk.start + chunk.pack.count,
    )
  }

  async #loadInTurn(job: number, index: number): Promise<Scanned> {
    for (let ahead = this.#loading.get(job); ahead; ahead = this.#loading.get(job)) {
      const loaded = await ahead.catch(() => undefined)
      if (loaded && loaded.start <= index && index < loaded.start + loaded.pack.count) return loaded
    }
    const loading = this.#load(job, index).finally(() => this.#loading.delete(job))
    this.#loading.set(job, loading)
    return loading
  }

  async #load(job: number, index: number): Promise<Scanned> {
    const chunk = await this.#store.readInputs(job, index)
    if (!chunk) throw new ManyhandsError('store', `Input ${index} is missing from the store.`)
    const scanned = { start: chunk.start, pack: scanPack(chunk.body, chunk.count) }
    this.#keep(job, scanned)
    return scanned
  }

  /** For a chunk that has just been stored. It pushes out none of those before it, which are wanted sooner. */
  remember(job: number, chunk: Scanned): void {
    const isBehind = this.#recent.find((kept) => kept.job === job) !== undefined
    if (!isBehind || this.#recent.calculatedSize + chunk.pack.bytes.length <= KEPT_BYTES) this.#keep(job, chunk)
  }

  #keep(job: number, { start, pack }: Scanned): void {
    if (pack.count > 0) this.#recent.set(`${job} ${start}`, { job, start, pack })
  }
}
