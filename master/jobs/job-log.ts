import { LIMITS } from '../../shared/limits.ts'
import type { LogLine } from '../../shared/protocol/records.ts'
import { RateLimit } from '../../shared/time.ts'

const KEPT_LINES = 2 * LIMITS.logBurst

/** The latest console lines of one job, at a bounded rate, for its submitter to follow. */
export class JobLog {
  readonly #limit = new RateLimit(LIMITS.logBurst + 1, LIMITS.logsPerSecond)
  readonly #lines: LogLine[] = []
  /** The number of lines there have ever been. */
  cursor = 0

  /** Returns whether the line was kept. */
  add(line: LogLine): boolean {
    if (!this.#limit.take()) return false
    if (this.#lines.push(line) > KEPT_LINES) this.#lines.shift()
    this.cursor++
    return true
  }

  since(cursor: number): LogLine[] {
    // A cursor from the future belongs to the time before a restart.
    const unseen = cursor > this.cursor ? this.cursor : this.cursor - cursor
    return unseen === 0 ? [] : this.#lines.slice(-unseen)
  }
}
