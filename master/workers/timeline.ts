import { LIMITS } from '../../shared/limits.ts'
import type { Lane } from '../../shared/protocol/records.ts'

const TIMELINE_MS = LIMITS.timelineMs
const MOST_LANES = 24
const MOST_STINTS = 120
/** Batches of one job that are closer than this show as one stint. */
const GAP_MS = 400

/** Which worker ran which job, over the last minute, for as many workers as a screen can show. */
export class Timeline {
  readonly #lanes = new Map<string, Lane>()
  #expiredAtMs = 0

  mark(worker: { id: string; name: string }, job: string, fromMs: number, toMs: number): void {
    if (!this.#lanes.has(worker.id) && this.#lanes.size >= MOST_LANES && toMs - this.#expiredAtMs > 1000)
      this.#expire(toMs)
    const lane = this.#lanes.get(worker.id) ?? (this.#lanes.size < MOST_LANES ? { ...worker, stints: [] } : undefined)
    if (!lane) return
    const { stints } = lane
    this.#lanes.set(worker.id, { id: worker.id, name: worker.name, stints })
    const latest = stints.findLast((stint) => stint.job === job)
    if (latest && fromMs - latest.toMs < GAP_MS) latest.toMs = toMs
    else if (stints.push({ job, fromMs, toMs }) > MOST_STINTS) stints.shift()
  }

  lanes(nowMs: number): Lane[] {
    this.#expire(nowMs)
    return [...this.#lanes.values()]
  }

  #expire(nowMs: number): void {
    this.#expiredAtMs = nowMs
    for (const [id, { stints }] of this.#lanes) {
      if (stints.every(({ toMs }) => toMs < nowMs - TIMELINE_MS)) this.#lanes.delete(id)
    }
  }
}
