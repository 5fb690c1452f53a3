/** Back-pressure: work is handed out no faster than its results can be taken in and stored. */
import { KiB, MiB } from '../../shared/limits.ts'
import type { Lease } from './state.ts'

/** Results that wait for the store, and the inputs and results that recent leases are expected to come to. */
export const WINDOW_BYTES = 64 * MiB
/** Results that arrive while this much is waiting are thrown away, and their inputs run again. */
export const MOST_BACKLOG_BYTES = 4 * WINDOW_BYTES
/** What a batch holds in memory besides its inputs and results. */
export const BATCH_BYTES = 1 * KiB
/** For a job that has had no result yet. */
const UNKNOWN_RESULT_BYTES = 16 * KiB
/** A lease counts as recent for one or two of these. One that takes longer adds little to the rate of results. */
const GENERATION_MS = 1000
const RECENT_LEASES = { least: 256, most: 32_768 }
/** An event loop that is later than this has more to do than it can. */
const LATE_MS = 60

interface Generation {
  bytes: number
  leases: number
}

export class Window {
  /** What has been committed and not yet stored. */
  backlogBytes = 0
  #mostLeases = RECENT_LEASES.most
  #current: Generation = { bytes: 0, leases: 0 }
  #previous: Generation = { bytes: 0, leases: 0 }
  #turnsAtMs = 0

  /** Whether less than `share` of the window is in use. */
  hasRoom(nowMs: number, share = 1): boolean {
    if (nowMs >= this.#turnsAtMs) {
      this.#previous = nowMs < this.#turnsAtMs + GENERATION_MS ? this.#current : { bytes: 0, leases: 0 }
      this.#current = { bytes: 0, leases: 0 }
      this.#turnsAtMs = nowMs + GENERATION_MS
    }
    const bytes = this.backlogBytes + this.#current.bytes + this.#previous.bytes
    return bytes < share * WINDOW_BYTES && this.#recentLeases < share * this.#mostLeases
  }

  open(lease: Lease): void {
    const { job, count, bytesEach } = lease.piece
    lease.generation = this.#current
    lease.bytes = BATCH_BYTES + Math.ceil(count * (bytesEach + (job.resultBytesEach ?? UNKNOWN_RESULT_BYTES)))
    this.#current.bytes += lease.bytes
    this.#current.leases++
  }

  close({ generation, bytes }: Lease): void {
    if (!generation) return
    generation.bytes -= bytes
    generation.leases--
  }

  /** Fewer leases mean fewer results in each turn of the event loop, and so prompt answers to everything else. */
  noteLateness(lateMs: number): void {
    const wanted = lateMs > LATE_MS ? 0.7 * Math.min(this.#mostLeases, this.#recentLeases) : 1.05 * this.#mostLeases
    this.#mostLeases = Math.min(Math.max(wanted, RECENT_LEASES.least), RECENT_LEASES.most)
  }

  get #recentLeases(): number {
    return this.#current.leases + this.#previous.leases
  }
}
