import { concat } from '../../shared/bytes.ts'
import { KiB, LIMITS, MiB } from '../../shared/limits.ts'
import { Changes } from '../../shared/time.ts'
import type { Credit, Span } from '../scheduler/events.ts'
import { CreditSums } from '../store/credit-sums.ts'
import type { NewResults } from '../store/store.ts'
import type { Backlog } from './backlog.ts'

export interface Accepted extends Span {
  body: Uint8Array
  failures: number
  credits: Credit[]
  uncheckedFrom?: string | undefined
}

/** The group commit's delay: how long results wait for others to share their write, while more batches are running. */
const WAIT_MS = 100
/** A write is sized to take about this long, so that progress comes steadily and nothing waits long behind one. */
const WRITE_MS = 250
const WRITE_BYTES = { least: 256 * KiB, most: 16 * MiB }

/** Group commit for one job: one write is under way at a time, and holds all that came during the one before. */
export class ResultWriter {
  readonly #backlog: Backlog
  readonly #write: (results: NewResults) => Promise<void>
  readonly #changes = new Changes()
  #queue: (Accepted & { weight: number })[] = []
  #queuedBytes = 0
  #writeBytes = 4 * WRITE_BYTES.least
  #writing = false
  #writes = 0
  #due = false
  #timer: NodeJS.Timeout | undefined

  /** `write` must not reject. */
  constructor(backlog: Backlog, write: (results: NewResults) => Promise<void>) {
    this.#backlog = backlog
    this.#write = write
  }

  add(accepted: Accepted, canWait: boolean): void {
    const weight = this.#backlog.add(accepted.body)
    this.#queue.push({ ...accepted, weight })
    this.#queuedBytes += weight
    if (!canWait || this.#queuedBytes >= LIMITS.batchInputBytes) this.#hurry()
    else this.#timer ??= setTimeout(() => this.#hurry(), WAIT_MS)
  }

  /** Resolves once every result so far has been written. Later ones do not hold it up. */
  flush(): Promise<void> {
    const last = this.#queue.at(-1)
    this.#hurry()
    const waits = (): boolean => last !== undefined && this.#queue.includes(last)
    return this.#changes.until(() => !waits()).then(() => this.#written())
  }

  /** Drops what is waiting, but for one write's worth with `keepSome`. Resolves once the rest has been written. */
  discard(keepSome = false): Promise<void> {
    const kept = keepSome ? this.#take() : []
    const droppedBytes = this.#queuedBytes
    this.#queue = kept
    this.#queuedBytes = weightOf(kept)
    this.#backlog.remove(droppedBytes)
    this.#changes.notify()
    return this.flush()
  }

  #written(): Promise<void> {
    const writes = this.#writes
    return this.#changes.until(() => !this.#writing || this.#writes > writes)
  }

  #hurry(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
    this.#due = this.#queue.length > 0
    if (this.#due && !this.#writing) void this.#writeAll()
  }

  async #writeAll(): Promise<void> {
    this.#writing = true
    // The other results of this turn of the event loop come along.
    await new Promise(setImmediate)
    while (this.#due && this.#queue.length > 0) {
      const taken = this.#take()
      const full = this.#queue.length > 0
      this.#due = full
      const startedMs = performance.now()
      await this.#write(merge(taken))
      const tookMs = performance.now() - startedMs
      const scale = tookMs > 2 * WRITE_MS ? 0.5 : full && tookMs < WRITE_MS ? 2 : 1
      this.#writeBytes = Math.min(Math.max(scale * this.#writeBytes, WRITE_BYTES.least), WRITE_BYTES.most)
      this.#writes++
      this.#backlog.remove(weightOf(taken))
      this.#changes.notify()
    }
    this.#writing = false
    this.#changes.notify()
  }

  /** The oldest, at least one. */
  #take(): (Accepted & { weight: number })[] {
    let [count, bytes] = [0, 0]
    for (; count < this.#queue.length && bytes < this.#writeBytes; count++) bytes += this.#queue[count]?.weight ?? 0
    this.#queuedBytes -= bytes
    return this.#queue.splice(0, count)
  }
}

function weightOf(results: { weight: number }[]): number {
  return results.reduce((sum, { weight }) => sum + weight, 0)
}

/** Small neighbours become one chunk, and each volunteer's credit one sum. */
function merge(results: Accepted[]): NewResults {
  const sorted = results.toSorted((a, b) => a.start - b.start)
  const chunks: NewResults['chunks'] = []
  const credits = new CreditSums()
  for (const { start, count, body, uncheckedFrom, credits: earned } of sorted) {
    const last = chunks.at(-1)
    const follows = last && last.start + last.count === start && last.uncheckedFrom === uncheckedFrom
    if (follows && last.bytes + body.length <= LIMITS.batchInputBytes) {
      last.count += count
      last.bytes += body.length
    } else {
      chunks.push({ start, count, bytes: body.length, uncheckedFrom })
    }
    credits.add(earned)
  }
  const failures = results.reduce((sum, each) => sum + each.failures, 0)
  return { chunks, body: concat(sorted.map(({ body }) => body)), failures, credits: credits.rows() }
}
