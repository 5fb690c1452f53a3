/** How much to send a worker, from its measured speed and round trip. */
import { LIMITS } from '../../shared/limits.ts'
import type { JobState, Lease, Piece, WorkerState } from './state.ts'

/** Long enough to make a batch's overhead, some 5 ms of CPU in all, about 1%; short enough to share, cancel and report without delay. */
const BATCH_MS = 400
/** From this many slots on, the master's own load is worth watching. */
export const CROWD_SLOTS = 100
/** In a crowd, batches grow so that the master has about this many a second, up to a length that is cheap to lose. */
const CROWD = { batchesPerSecond: 4000, longestMs: 8000 }
/** Batches shrink towards the end of a job, but not to where they are all overhead. */
const SHORTEST_BATCH_MS = 5
/** A batch is at most this many times the inputs that its worker has been timed on. */
const GROWTH = 16
/** A batch of a pool's single inputs may have to be run again one by one. */
const MOST_SINGLES = 2048
const MOST_WAITING_PER_SLOT = 8
/** Guesses, for before there is a measurement. */
const UNKNOWN_INPUT_MS = 1500
const BYTES_PER_MS = 5000

/** How long a batch should take, with so many slots at work. */
export function batchMs(totalSlots: number, worker?: WorkerState): number {
  const longestMs = worker?.cutsShort ? LIMITS.batchBudgetMs : CROWD.longestMs
  return Math.min(Math.max(BATCH_MS, (1000 * totalSlots) / CROWD.batchesPerSecond), longestMs)
}

/** How long a worker may go on with a batch that is expected to take `runMs`, and may then keep its result. */
export function allowance(
  worker: WorkerState,
  runMs: number,
  totalSlots: number,
): { budgetMs: number; holdMs: number } {
  const aimMs = batchMs(totalSlots, worker)
  const holds = aimMs > LIMITS.batchBudgetMs && worker.slots > 1
  return {
    budgetMs: Math.max(LIMITS.batchBudgetMs, 2 * aimMs),
    holdMs: holds ? Math.floor(Math.min(runMs, aimMs) / 2) : 0,
  }
}

export function batchSize(
  worker: WorkerState,
  { job, bytesEach, mostAtOnce, round }: Piece,
  totalSlots: number,
): number {
  const cost = worker.costs.get(job)
  if (!cost?.eachMs || (round === 0 && job.singlyUntilMs !== undefined)) return 1
  const fairShare = Math.max(
    job.queuedInputs / (2 * totalSlots),
    Math.min(SHORTEST_BATCH_MS / cost.eachMs, cost.inputs),
  )
  const size = Math.min(
    batchMs(totalSlots, worker) / cost.eachMs,
    cost.inputs * GROWTH,
    fairShare,
    mostAtOnce ?? (round === 0 ? MOST_SINGLES : LIMITS.batchInputs),
    LIMITS.batchInputBytes / bytesEach,
    LIMITS.batchResultBytes / (job.resultBytesEach ?? 0),
  )
  return Math.max(1, Math.round(size))
}

/** Whether a worker with every slot busy should get more, so that no slot waits for the network. */
export function wantsPrefetch(worker: WorkerState, totalSlots: number): boolean {
  const aimMs = batchMs(totalSlots, worker)
  // A worker that holds its results back is not sent more for them until they come.
  const coverMs = 1.5 * worker.rttMs + (aimMs > LIMITS.batchBudgetMs ? 0.9 : 0.4) * aimMs
  // A batch that is cut short by a limit on its size covers less time, and a long path needs more of those.
  const batches = Math.min(2 + worker.rttMs / 20, MOST_WAITING_PER_SLOT)
  return worker.waiting.length < worker.slots * batches && worker.waitingMs < worker.slots * coverMs
}

export function expectedRunMs(worker: WorkerState, job: JobState, count: number): number {
  return (worker.costs.get(job)?.eachMs ?? job.cost.eachMs ?? UNKNOWN_INPUT_MS) * count
}

/** A lease's time for transfers, once `bytes` more of its job's files have gone. Asking again and again buys no more. */
export function withFilesMs({ transferMs, piece }: Lease, bytes: number): number {
  const mostBytes = piece.bytesEach * piece.count + piece.job.assetBytes + piece.job.fileBytes
  return Math.min(transferMs + bytes / BYTES_PER_MS, mostBytes / BYTES_PER_MS)
}

export function expectedTransferMs(worker: WorkerState, job: JobState, bytes: number): number {
  return (bytes + (worker.costs.has(job) ? 0 : job.assetBytes)) / BYTES_PER_MS
}
