/** What results are worth, in core time. */
import { Cost } from './cost.ts'
import type { WorkerFacts } from './events.ts'

/** The volunteers whose times are kept for one job: those that have delivered last. */
const WITNESSES = 15
/** A worker names its own number of slots. With nobody to compare it with, it is believed for this many. */
const UNWITNESSED_SLOTS = 16

/** What the master has seen of a batch. */
interface Timed {
  worker: WorkerFacts & { rttMs: number }
  grantedMs: number
  startedMs: number | undefined
  transferMs: number
}

/** What one job's inputs typically cost: the median, over its volunteers, of the time that each takes for one. */
export class Worth {
  readonly #witnesses = new Map<string, { cost: Cost; slots: number; trusted: boolean }>()

  /** A worker's claim is held between the whole and the half of the time that the master saw the batch run for. */
  observe({ worker, grantedMs, startedMs, transferMs }: Timed, count: number, claimedMs: number, nowMs: number): void {
    const seenMs = nowMs - (startedMs ?? grantedMs)
    const leastMs = (seenMs - worker.rttMs - transferMs) / 2
    const { volunteer, slots, trusted } = worker
    const cost = this.#witnesses.get(volunteer)?.cost ?? new Cost()
    cost.add(count, Math.min(Math.max(claimedMs, leastMs), seenMs))
    this.#witnesses.delete(volunteer)
    this.#witnesses.set(volunteer, { cost, slots, trusted })
    for (const oldest of this.#witnesses.keys()) if (this.#witnesses.size > WITNESSES) this.#witnesses.delete(oldest)
  }

  /** The milliseconds that `count` results earn, whoever computed them. */
  of(count: number): number {
    // One that has been timed on far fewer inputs has mostly been timed on starting up.
    const all = [...this.#witnesses.values()]
    const enough = Math.min(count, Math.max(...all.map(({ cost }) => cost.inputs))) / 4
    const witnesses = all.filter(({ cost }) => cost.inputs >= enough)
    const times = witnesses.map(({ cost }) => cost.eachMs ?? 0).sort((a, b) => a - b)
    const [lone] = witnesses.length === 1 ? witnesses : []
    const believed = lone && !lone.trusted ? Math.min(1, UNWITNESSED_SLOTS / lone.slots) : 1
    // Of two, the lower counts, so that neither can raise it.
    return count * believed * (times[(times.length - 1) >> 1] ?? 0)
  }
}
