/** How much to send a worker, from its measured speed and round trip. */
import { LIMITS } from '../../shared/limits.ts'
import type { JobState, Lease, Piece, WorkerState } from './state.ts'

/** Long enough to make a batch's overhead about 2%; short enough to share, cancel and report without delay. */
const BATCH_MS = 200
/** Batches shrink towards the end of a job, but not to where they are all overhead. */
const SHORTEST_BATCH_MS = 5
/** A batch is at most this many times the inputs that its worker has been timed on. */
const GROWTH = 16
const MOST_WAITING_PER_SLOT = 8
/** Guesses, for before there is a measurement. */
const UNKNOWN_INPUT_MS = 1500
const BYTES_PER_MS = 5000

export function batchSize(worker: WorkerState, { job, bytesEach, mostAtOnce }: Piece, totalSlots: number): number {
  const cost = worker.costs.get(job)
  if (!cost?.eachMs) return 1
  const fairShare = Math.max(
    job.queuedInputs / (2 * totalSlots),
    Math.min(SHORTEST_BATCH_MS / cost.eachMs, cost.inputs),
  )
  const size = Math.min(
    BATCH_MS / cost.eachMs,
    cost.inputs * GROWTH,
    fairShare,
    mostAtOnce ?? LIMITS.batchInputs,
    LIMITS.batchInputBytes / bytesEach,
  )
  return Math.max(1, Math.round(size))
}

/** Whether a worker with every slot busy should get more, so that no slot waits for the network. */
export function wantsPrefetch(worker: WorkerState): boolean {
  const coverMs = 1.5 * worker.rttMs + 0.4 * BATCH_MS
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
