import { concat, NO_BYTES } from '../bytes.ts'
import { LIMITS } from '../limits.ts'
import type { Notice } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import { Cancellation } from '../signals.ts'
import { type Pack, scanPack } from '../values/scan.ts'
import type { Materials } from './materials.ts'
import type { Reporter } from './reporter.ts'
import type { Finished } from './slot.ts'

/**
 * A batch on a worker. It runs in slices of no more than `LIMITS.batchBudgetMs`, however long it is, so that a pause, a
 * call or a rest can come between two, and a worker that leaves can deliver what it has done.
 */
export class Lease {
  readonly peer: Peer
  readonly revoked = new Cancellation()
  /** What is still to run. */
  rest: Notice<'batch'>
  /** Set once they are here. */
  materials: Materials | undefined
  reporter: Reporter | undefined
  readonly #whole: Notice<'batch'>
  readonly #slices: Finished[] = []
  #inputs: Pack | undefined

  constructor(peer: Peer, batch: Notice<'batch'>) {
    this.peer = peer
    this.#whole = { ...batch, body: batch.body.subarray(batch.round?.sharedBytes ?? 0) }
    this.rest = this.#whole
  }

  get id(): number {
    return this.#whole.lease
  }

  get begun(): boolean {
    return this.#slices.length > 0
  }

  /** The results so far. */
  get finished(): Finished {
    const sum = (field: 'count' | 'busyMs'): number => this.#slices.reduce((total, slice) => total + slice[field], 0)
    const body = this.begun ? concat(this.#slices.map((slice) => slice.body)) : NO_BYTES
    return { count: sum('count'), busyMs: sum('busyMs'), body }
  }

  /** Returns whether another slice is to run. */
  add(slice: Finished): boolean {
    this.#slices.push(slice)
    const { start, count, budgetMs = 0, resumed, task, body } = this.#whole
    const done = this.rest.start - start + slice.count
    if (done === count || slice.count === 0 || budgetMs <= LIMITS.batchBudgetMs) return false
    let [busyMs, bytes] = [0, 0]
    for (const each of this.#slices) [busyMs, bytes] = [busyMs + each.busyMs, bytes + each.body.length]
    if (busyMs >= budgetMs || bytes >= LIMITS.batchResultBytes) return false
    if (!task.range) this.#inputs ??= scanPack(body.subarray(0, body.length - (resumed?.bytes ?? 0)), count)
    const skipped = this.#inputs?.cut(0, done).length ?? 0
    this.rest = { ...this.#whole, start: start + done, count: count - done, body: body.subarray(skipped) }
    return true
  }
}
