/** What results are worth, in core time. */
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

/** One volunteer's part in one job. */
interface Account {
  /** The inputs that it has been timed on, and that time. */
  timed: number
  ms: number
  /** The results that have been accepted, and what they have earned. */
  accepted: number
  paidMs: number
  /** How much of its time is believed while it is the only witness. */
  believed: number
}

/** What one job's inputs typically cost: the median, over its volunteers, of the mean time that each has taken for one. */
export class Worth {
  readonly #accounts = new Map<string, Account>()

  /** A worker's claim is held between the whole and the half of the time that the master saw the batch run for. */
  observe({ worker, grantedMs, startedMs, transferMs }: Timed, count: number, claimedMs: number, nowMs: number): void {
    const seenMs = nowMs - (startedMs ?? grantedMs)
    const leastMs = (seenMs - worker.rttMs - transferMs) / 2
    const { volunteer, slots, trusted } = worker
    const account = this.#accounts.get(volunteer) ?? { timed: 0, ms: 0, accepted: 0, paidMs: 0, believed: 1 }
    account.timed += count
    account.ms += Math.min(Math.max(claimedMs, leastMs), seenMs)
    if (!trusted) account.believed = Math.min(account.believed, UNWITNESSED_SLOTS / slots)
    this.#accounts.delete(volunteer)
    this.#accounts.set(volunteer, account)
    for (const oldest of this.#accounts.keys()) if (this.#accounts.size > WITNESSES) this.#accounts.delete(oldest)
  }

  /**
   * The milliseconds that `count` more results earn. All of a volunteer's results are priced afresh each time, and it
   * gets the difference, so that the order of cheap and dear inputs does not matter.
   */
  pay(volunteer: string, count: number): number {
    const account = this.#accounts.get(volunteer)
    if (!account) return count * this.#typicalMs(count)
    account.accepted += count
    const dueMs = Math.max(0, account.accepted * this.#typicalMs(account.accepted) - account.paidMs)
    account.paidMs += dueMs
    return dueMs
  }

  #typicalMs(count: number): number {
    // One that has been timed on far fewer inputs has mostly been timed on starting up.
    const all = [...this.#accounts.values()]
    const enough = Math.min(count, Math.max(...all.map(({ timed }) => timed))) / 4
    const witnesses = all.filter(({ timed }) => timed >= enough)
    const times = witnesses.map(({ timed, ms, believed }) => (ms / timed) * (witnesses.length > 1 ? 1 : believed))
    // Of two, the lower counts, so that neither can raise it.
    return times.sort((a, b) => a - b)[(times.length - 1) >> 1] ?? 0
  }
}
