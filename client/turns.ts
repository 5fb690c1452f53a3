import { setImmediate as nextTurn } from 'node:timers/promises'

const TURN_MS = 20

/** Awaiting a ready promise never lets the event loop run. A long loop takes turns with it, or heartbeats would stop. */
export class Turns {
  #dueMs = Date.now() + TURN_MS

  get due(): boolean {
    return Date.now() > this.#dueMs
  }

  async take(): Promise<void> {
    await nextTurn()
    this.#dueMs = Date.now() + TURN_MS
  }
}
