import { LIMITS } from '../limits.ts'

/** Holds results back for a moment, so that those of several slots share a frame. In a crowd, frames are what a master pays for. */
export class Outbox {
  #sends: (() => void)[] = []
  #bytes = 0
  #dueAtMs = Number.POSITIVE_INFINITY
  #timer: ReturnType<typeof setTimeout> | undefined

  add(send: () => void, bytes: number, holdMs: number): void {
    this.#sends.push(send)
    this.#bytes += bytes
    const dueAtMs = performance.now() + holdMs
    if (holdMs === 0 || this.#bytes >= LIMITS.frameBytes) {
      this.flush()
    } else if (dueAtMs < this.#dueAtMs) {
      this.#dueAtMs = dueAtMs
      clearTimeout(this.#timer)
      this.#timer = setTimeout(() => this.flush(), holdMs)
    }
  }

  flush(): void {
    if (this.#sends.length === 0) return
    clearTimeout(this.#timer)
    this.#dueAtMs = Number.POSITIVE_INFINITY
    this.#bytes = 0
    for (const send of this.#sends.splice(0)) send()
  }
}
