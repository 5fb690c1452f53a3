/** Each slot gets its share of every period of this length. */
const PERIOD_MS = 500

/**
 * Holds one slot to a share of its core. A task cannot be paused halfway, so the slot rests between batches, and an
 * input that overruns the share is paid for with a longer rest.
 */
export class Throttle {
  readonly share: number
  readonly #offsetMs: number
  #period: number | undefined
  #allowanceMs = 0

  /** `phase`, from 0 to 1, shifts this slot's periods, so that cores do not rest in step and make the fans surge. */
  constructor(share: number, phase: number) {
    this.share = share
    this.#offsetMs = phase * PERIOD_MS
  }

  /** How long the slot may run from now. */
  allowanceMs(nowMs: number): number {
    if (this.share >= 1) return Number.POSITIVE_INFINITY
    const period = Math.floor((nowMs - this.#offsetMs) / PERIOD_MS)
    const earnedMs = (period - (this.#period ?? period)) * this.share * PERIOD_MS
    this.#allowanceMs = Math.min(this.#allowanceMs + earnedMs, this.share * PERIOD_MS)
    this.#period = period
    return this.#allowanceMs
  }

  /** Call it before the next `allowanceMs`, so that the periods during a long batch count towards it. */
  spend(busyMs: number): void {
    this.#allowanceMs -= busyMs
  }

  untilNextPeriodMs(nowMs: number): number {
    return PERIOD_MS - ((nowMs - this.#offsetMs + PERIOD_MS) % PERIOD_MS)
  }
}
