/** Whose results need checking. After BOINC's adaptive replication, counted in batches. */
import { LIMITS } from '../../shared/limits.ts'
import { ENGINE_TOLERANCE } from './agreement.ts'
import type { Board } from './board.ts'
import type { JobState, WorkerState } from './state.ts'

/** A volunteer is checked every time until this many of its batches in a row have been confirmed. */
export const PROVEN_STREAK = 10
/** However long its record, a volunteer is checked this often, which bounds how long a turncoat lasts. */
const LEAST_CHECKS = 0.04

export function quorumOf({ policy: { verify } }: JobState): { quorum: number; tolerance: number } {
  if (verify === 'none') return { quorum: 1, tolerance: 0 }
  return verify === 'adaptive' ? { quorum: 2, tolerance: ENGINE_TOLERANCE } : verify
}

/** Whether to accept a batch on its worker's word. The lot is drawn once the results are in, so it cannot be foreseen. */
export function takesWordOf(board: Board, worker: WorkerState, job: JobState): boolean {
  if (worker.trusted || quorumOf(job).quorum === 1) return true
  const streak = board.volunteers.get(worker.volunteer)?.streak ?? 0
  return (
    job.policy.verify === 'adaptive' && streak >= PROVEN_STREAK && board.random() >= Math.max(1 / streak, LEAST_CHECKS)
  )
}

/** Extends a volunteer's run of confirmed batches, or ends it. */
export function noteCheck(board: Board, volunteer: string, confirmed: boolean): void {
  const record = board.volunteers.get(volunteer)
  const streak = confirmed ? (record?.streak ?? 0) + 1 : 0
  if (!record || streak === record.streak) return
  record.streak = streak
  board.instructions.push({ type: 'SaveStreak', volunteer, streak })
}

/** From now on the volunteer's votes count for nothing, those already cast included. */
export function ban(board: Board, { volunteer, trusted }: WorkerState, job: JobState, index: number): void {
  if (trusted || board.banned.has(volunteer)) return
  board.banned.add(volunteer)
  for (const oldest of board.banned) {
    if (board.banned.size <= LIMITS.volunteers) break
    board.banned.delete(oldest)
  }
  board.instructions.push({ type: 'Ban', volunteer, job: job.key, index })
}
