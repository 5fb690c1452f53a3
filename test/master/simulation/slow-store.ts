import { ok } from 'node:assert'
import { BATCH_BYTES, MOST_BACKLOG_BYTES, WINDOW_BYTES } from '../../../master/scheduler/window.ts'

/** A store that writes at a fixed rate, and checks the bounds on what waits for it. */
export class SlowStore {
  waitingBytes = 0
  peakBytes = 0

  constructor(world, bytesPerMs) {
    Object.assign(this, { world, bytesPerMs })
  }

  checkRoom() {
    ok(this.waitingBytes < WINDOW_BYTES, 'work is handed out faster than it is stored')
  }

  checkBound() {
    ok(this.waitingBytes <= MOST_BACKLOG_BYTES + 2 ** 20, 'the backlog has no bound')
  }

  take(results) {
    this.waitingBytes += BATCH_BYTES + results.length
    this.peakBytes = Math.max(this.peakBytes, this.waitingBytes)
  }

  write(ms) {
    if (this.waitingBytes > 0) this.#report(Math.max(0, this.waitingBytes - ms * this.bytesPerMs))
  }

  /** Other work, such as checkpoints, has piled up. */
  fallBehind(bytes) {
    this.#report(Math.round(this.waitingBytes + bytes))
  }

  #report(bytes) {
    this.waitingBytes = bytes
    this.world.tell({ type: 'BacklogShrank', bytes })
  }
}
