/** What the passing of time calls for: duplicating slow work, and giving up on workers that sit on theirs. */
import { LIMITS } from '../../shared/limits.ts'
import type { Board } from './board.ts'
import { distribute, LOOKAHEAD, mayTake, takeOver } from './placement.ts'
import { expectedRunMs } from './sizing.ts'
import { isStalled, type JobState, type Lease, suits, type WorkerState } from './state.ts'

/** A lease is overdue after this many times its job's usual cost, and never sooner than the minimum. */
const OVERDUE_FACTOR = 30
const MIN_OVERDUE_MS = 5000
/** Each further copy of a piece waits this many times longer than the one before. */
const COPY_BACKOFF = 4
const LONGEST_REST_MS = 60_000
/** How long one of a pool's single inputs may hold up others, and for how long after that they are not batched. */
const SINGLES = { patienceMs: 1000, apartMs: 30_000 }

export function passTime(board: Board): void {
  for (const worker of board.resting.list()) if (worker.restsUntilMs <= board.nowMs) board.review(worker)
  for (const job of board.jobs.values()) checkDeadlines(board, job)
  distribute(board)
  // Slots that are idle for want of room are not to fill it with copies.
  if (!board.hasRoom(true)) return
  for (const worker of board.idle.list(LOOKAHEAD)) while (board.idle.has(worker) && takeOver(board, worker));
  for (const job of board.jobs.values()) duplicateOntoIdle(board, job)
}

/** Notes that a worker sat on a lease. One that keeps doing so is left without work for longer each time. */
export function noteStall(board: Board, worker: WorkerState, stalls = 1): void {
  worker.stalls += stalls
  for (const lease of [...worker.waiting]) board.takeBack(lease)
  if (!isStalled(worker)) return
  board.rest(worker, Math.min(250 * 2 ** worker.stalls, LONGEST_REST_MS))
  for (const { piece } of worker.running) if (piece.leases.length === 1) board.enqueue(piece, 'redo')
}

function lateMs(board: Board, lease: Lease): number {
  // A tab that has been killed looks late until it is found dead, and a copy would only kill another.
  const findingMs = lease.piece.losses > 0 && lease.worker.kind === 'browser' ? LIMITS.silentSeconds * 1000 : 0
  return board.nowMs - (lease.startedMs ?? board.nowMs) - lease.transferMs - lease.worker.rttMs - findingMs
}

function patience(lease: Lease): number {
  return COPY_BACKOFF ** (lease.piece.leases.length - 1)
}

/** Nothing tells which input of a batch is the slow one. So the batch is stopped, and its inputs are kept apart. */
function noteSlowSingle(board: Board, lease: Lease): boolean {
  const { job, round } = lease.piece
  if (round !== 0 || job.cost.eachMs === undefined) return false
  if (lateMs(board, lease) < SINGLES.patienceMs + 2 * (lease.runMs + job.setUpMs)) return false
  job.singlyUntilMs = board.nowMs + SINGLES.apartMs
  return true
}

function checkDeadlines(board: Board, job: JobState): void {
  // Deadlines are seconds long, so a great many leases need not be gone through at every tick.
  const pauseMs = Math.min(Math.floor(job.running.size / 1000) * 50, 1000)
  if (board.nowMs - job.checkedAtMs < pauseMs) return
  job.checkedAtMs = board.nowMs
  // An honest worker has answered by now, even if it had to run the batch three times to find a guilty input.
  const expiryMs = 3 * (job.timeoutMs + LIMITS.batchBudgetMs) + 10_000
  if ((job.singlyUntilMs ?? 0) < board.nowMs) job.singlyUntilMs = undefined
  let first: Lease | undefined
  for (const lease of job.running.list()) {
    if (lateMs(board, lease) > expiryMs + lease.allowedMs + 9 * lease.transferMs) {
      noteStall(board, lease.worker, 2)
      board.takeBack(lease)
    } else if (noteSlowSingle(board, lease) && lease.piece.count > 1) {
      board.takeBack(lease)
    } else if (!first || lease.piece.start < first.piece.start) {
      first = lease
    }
  }
  // The earliest piece holds up the reader, so it is worth a second slot even while other inputs are queued.
  if (!first || job.cost.eachMs === undefined) return
  const overdueMs = Math.max(MIN_OVERDUE_MS, OVERDUE_FACTOR * job.cost.eachMs * first.piece.count)
  if (lateMs(board, first) < overdueMs * patience(first)) return
  board.enqueue(first.piece, 'redo')
  for (const lease of first.piece.leases) {
    if (lease.overdue || lateMs(board, lease) < overdueMs) continue
    lease.overdue = true
    // A worker that has finished some of this job is more likely on a long input than stuck.
    noteStall(board, lease.worker, lease.worker.costs.get(job)?.eachMs === undefined ? 2 : 0)
  }
}

/** A slot with nothing else to do races a lease that it would probably beat. */
function duplicateOntoIdle(board: Board, job: JobState): void {
  if (job.running.size === 0) return
  let workers = board.idle.list(LOOKAHEAD).filter((worker) => suits(worker, job))
  for (const lease of workers.length > 0 ? job.running.list() : []) {
    const { piece } = lease
    const late = lateMs(board, lease)
    const rival = workers.find((worker) => {
      const raceMs = 2 * (expectedRunMs(worker, job, piece.count) + worker.rttMs) + 100
      const willBeLate =
        piece.leases.length === 1 && piece.losses === 0 && lease.runMs - late > raceMs && job.cost.eachMs !== undefined
      return (willBeLate || late > raceMs * patience(lease)) && mayTake(board, worker, piece)
    })
    if (!rival) continue
    if (!board.hasRoom(true)) return
    board.grant(rival, piece)
    workers = workers.filter((worker) => board.idle.has(worker))
  }
}
