import type { Credit } from '../scheduler/events.ts'
import type { NewResults } from './store.ts'

/** Credits, as one sum for each volunteer. */
export class CreditSums {
  readonly #sums = new Map<string, [count: number, workMs: number]>()

  get size(): number {
    return this.#sums.size
  }

  add(credits: Credit[]): void {
    for (const { volunteer, count, workMs } of credits) {
      const [counted, worked] = this.#sums.get(volunteer) ?? [0, 0]
      this.#sums.set(volunteer, [counted + count, worked + workMs])
    }
  }

  rows(): NewResults['credits'] {
    return Array.from(this.#sums, ([volunteer, [count, workMs]]) => [volunteer, count, Math.round(workMs)])
  }
}
