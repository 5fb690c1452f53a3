import { SeededRandom } from '../../../shared/sandbox/random.ts'

/** Virtual time and chance. The same seed gives the same run. */
export class Clock {
  nowMs = 0
  #heap = []
  #order = 0
  #random

  constructor(seed) {
    this.#random = new SeededRandom(String(seed))
  }

  random = () => this.#random.next()
  chance = (p) => this.random() < p
  between = (low, high) => low + this.random() * (high - low)
  whole = (low, high) => Math.floor(this.between(low, high + 1))
  pick = (choices) => choices[this.whole(0, choices.length - 1)]

  after(ms, action) {
    const heap = this.#heap
    const entry = { atMs: this.nowMs + ms, order: this.#order++, action }
    let at = heap.length
    for (; at > 0 && before(entry, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1]
    heap[at] = entry
  }

  /** Runs the next action. */
  step() {
    const heap = this.#heap
    const [first] = heap
    const last = heap.pop()
    let at = 0
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++
      if (!before(heap[child], last)) break
      heap[at] = heap[child]
    }
    if (heap.length > 0) heap[at] = last
    this.nowMs = first.atMs
    first.action()
  }
}

const before = (a, b) => a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order)
