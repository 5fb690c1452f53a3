/** Whether the votes on one input settle it. */
import type { Vote, WorkerState } from './state.ts'

/**
 * A stranger's report of a failure may be false, so a failure stands only when its witnesses add up to this: one
 * trusted worker, two volunteers whose results have been accepted before, or eight that are new.
 */
const ENOUGH_WITNESS = 8
const WITNESS: Record<WorkerState['standing'], number> = { proven: 4, new: 1, refuted: 0 }

export interface Rules {
  retries: number
  /** Some volunteer that has not voted could. */
  hasUntried: boolean
}

/** The votes that carry the final result for `position`, or none if it needs another run. */
export function judge(votes: Vote[], position: number, { retries, hasUntried }: Rules): Vote[] {
  const success = votes.find(({ results }) => !results.failedAt(position))
  if (success) return [success]
  const last = votes.at(-1)
  if (!last) return []
  if (last.results.failureCodeAt(position) === 'task-failed' && votes.length <= retries) return []
  const witnesses = new Map(votes.map(({ worker }) => [worker.volunteer, worker]))
  let witness = 0
  for (const worker of witnesses.values()) witness += worker.trusted ? ENOUGH_WITNESS : WITNESS[worker.standing]
  return witness >= ENOUGH_WITNESS || !hasUntried ? [last] : []
}
