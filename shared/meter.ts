/** Counts events by the second, over the last so many seconds. */
export class Meter {
  total = 0
  readonly #counts: number[]
  readonly #startedMs: number
  #second: number

  constructor(seconds: number, nowMs: number = Date.now()) {
    this.#counts = new Array(seconds).fill(0)
    this.#startedMs = nowMs
    this.#second = Math.floor(nowMs / 1000)
  }

  add(count: number, nowMs: number = Date.now()): void {
    const counts = this.#advance(nowMs)
    counts[counts.length - 1] = (counts.at(-1) ?? 0) + count
    this.total += count
  }

  /** The count of each whole second, oldest first. */
  series(nowMs: number = Date.now()): number[] {
    return this.#advance(nowMs).slice(0, -1)
  }

  /** Events a second, lately. With fewer than `atLeast` lately, it is the average since the start instead. */
  rate(atLeast = 0, nowMs: number = Date.now()): number {
    const recent = this.#advance(nowMs).reduce((sum, count) => sum + count)
    const ageMs = Math.max(nowMs - this.#startedMs, 1)
    if (recent < atLeast) return (1000 * this.total) / ageMs
    return (1000 * recent) / Math.min(ageMs, 1000 * (this.#counts.length - 1) + (nowMs % 1000))
  }

  #advance(nowMs: number): number[] {
    const second = Math.floor(nowMs / 1000)
    const passed = Math.min(second - this.#second, this.#counts.length)
    if (passed > 0) this.#counts.copyWithin(0, passed).fill(0, -passed)
    this.#second = second
    return this.#counts
  }
}
