import { BATCH_BYTES, MOST_BACKLOG_BYTES } from '../scheduler/window.ts'
import type { Dispatcher } from './dispatcher.ts'

/** What the master has taken in and not yet passed on, to the store or to a pool's script. The scheduler paces itself by it. */
export class Backlog {
  bytes = 0
  readonly #dispatcher: Dispatcher

  constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher
  }

  /** Whether what can be done without, such as a checkpoint, should be. */
  get full(): boolean {
    return this.bytes > MOST_BACKLOG_BYTES / 2
  }

  /** Returns what to `remove` later. */
  add(body: Uint8Array): number {
    this.bytes += BATCH_BYTES + body.length
    return BATCH_BYTES + body.length
  }

  /** The scheduler counts each commit by itself, so one that is dropped before it is added must be removed as 0. */
  remove(bytes: number): void {
    this.bytes -= bytes
    this.#dispatcher.tell({ type: 'BacklogShrank', bytes: this.bytes })
  }

  async during(body: Uint8Array, write: Promise<void>): Promise<void> {
    const bytes = this.add(body)
    await write.finally(() => this.remove(bytes))
  }
}
