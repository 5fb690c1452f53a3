import { Meter } from '../shared/meter.ts'
import type { Reply } from '../shared/protocol/messages.ts'
import type { WorkerCore } from '../shared/worker/worker.ts'

/** Two of the CPU limit's periods, so that a limited core shows its share and does not flicker. */
const SAMPLE_MS = 1000

/** Samples a running worker for the page. */
export class Gauges {
  /** For each core, the share of the last few seconds that it spent on tasks. */
  load: number[] = []
  readonly results = new Meter(61)
  standing: Reply<'standing'> | undefined
  readonly #onChange: () => void
  #worker: WorkerCore | undefined
  #askAtMs = 0

  constructor(onChange: () => void) {
    this.#onChange = onChange
  }

  follow(worker: WorkerCore): void {
    this.#worker = worker
    let last = { ...worker.activity(), atMs: performance.now() }
    const timer = setInterval(() => {
      const now = { ...worker.activity(), atMs: performance.now() }
      const share = (ms: number, i: number): number => (ms - (last.busyMs[i] ?? 0)) / (now.atMs - last.atMs)
      this.load = now.busyMs
        .map((ms, i) => Math.max(0, Math.min(share(ms, i), 1)))
        .map((load, i) => (load + (this.load[i] ?? load)) / 2)
      this.results.add(now.results - last.results)
      last = now
      if (document.hidden) return
      if (now.atMs + SAMPLE_MS / 2 >= this.#askAtMs) this.askNow()
      this.#onChange()
    }, SAMPLE_MS)
    void worker.stopped.then(() => {
      clearInterval(timer)
      this.load = []
      this.#onChange()
    })
  }

  askNow(): void {
    void this.#worker?.standing().then((standing) => {
      if (!standing) return
      this.standing = standing
      this.#askAtMs = performance.now() + standing.againMs
      this.#onChange()
    })
  }
}
