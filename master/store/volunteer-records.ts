import { sleep } from '../../shared/time.ts'
import type { Credit } from '../scheduler/events.ts'
import { CreditSums } from './credit-sums.ts'
import type { Store } from './store.ts'

const PAUSE_MS = 200

/**
 * Changes to volunteers' records that no result waits for: streaks, and the credit for pools' results. They are merged
 * while one write is under way, so a slow store makes no queue of them. One that is lost means a few more checks, or
 * a little less credit.
 */
export class VolunteerRecords {
  readonly #store: Store
  readonly #streaks = new Map<string, number>()
  #credits = new CreditSums()
  readonly #closing = new AbortController()
  #writing: Promise<void> | undefined

  constructor(store: Store) {
    this.#store = store
  }

  saveStreak(volunteer: string, streak: number): void {
    this.#streaks.set(volunteer, streak)
    this.#writing ??= this.#write()
  }

  credit(credits: Credit[]): void {
    this.#credits.add(credits)
    this.#writing ??= this.#write()
  }

  async close(): Promise<void> {
    this.#closing.abort()
    await this.#writing
  }

  async #write(): Promise<void> {
    do {
      const writes = Array.from(this.#streaks, ([volunteer, streak]) => this.#store.saveStreak(volunteer, streak))
      if (this.#credits.size > 0) writes.push(this.#store.addCredits(this.#credits.rows()))
      this.#streaks.clear()
      this.#credits = new CreditSums()
      await Promise.allSettled([...writes, sleep(PAUSE_MS, this.#closing.signal)])
    } while (this.#streaks.size + this.#credits.size > 0)
    this.#writing = undefined
  }
}
