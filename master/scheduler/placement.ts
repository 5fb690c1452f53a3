/** Which worker gets which inputs. */
import type { Board } from './board.ts'
import { batchSize, CROWD_SLOTS, expectedRunMs } from './sizing.ts'
import {
  awaitsGpu,
  isStalled,
  isSuspect,
  type JobState,
  type Piece,
  slicePiece,
  sliceVotes,
  suits,
  type WorkerState,
} from './state.ts'

/** How far down a list a search for a match goes. It keeps each decision cheap however long the list is. */
export const LOOKAHEAD = 64
/** What a lease adds to its job's account before it has run, so that jobs level with each other take turns. */
const LEASE_CHARGE_MS = 20
/** How long a copy waits for a volunteer at another address, so that one slow outsider cannot hold up a classroom. */
const ELSEWHERE_MS = 30_000
const STALLED_TURN_MS = 5000

/** Gives one worker all that it has room for. */
export function fill(board: Board, worker: WorkerState): void {
  while (board.idle.has(worker) && board.hasRoom() && (give(board, worker) || takeOver(board, worker)));
  while (board.hungry.has(worker) && board.hasRoom(true) && give(board, worker));
}

/** Shares out what is queued: a batch to each free slot in turn, and only then prefetch. */
export function distribute(board: Board): void {
  // With plenty for all, a worker gets its batches together. They then share frames both ways, which a busy master needs.
  for (let worker = board.idle.first; worker && board.hasRoom() && hasPlenty(board); ) {
    const { behind } = worker
    while (board.idle.has(worker) && board.hasRoom() && give(board, worker));
    worker = behind
  }
  for (const workers of [board.idle, board.hungry]) {
    // A worker that still has room after a batch moves to the end of its line, and so comes round again.
    for (let worker = workers.first; worker && board.runnable.size > 0 && board.hasRoom(workers === board.hungry); ) {
      const { behind } = worker
      const again: boolean = give(board, worker) && workers.has(worker)
      worker = behind ?? (again ? worker : undefined)
    }
  }
}

/** Whether the first job in line has enough to give every slot of a crowd a start. */
function hasPlenty({ runnable, totalSlots }: Board): boolean {
  for (const job of runnable) return totalSlots > CROWD_SLOTS && job.queuedInputs > totalSlots
  return false
}

/** Whether `worker` running `piece` would add anything. */
export function mayTake(board: Board, worker: WorkerState, piece: Piece): boolean {
  if (piece.leases.some((lease) => lease.worker.volunteer === worker.volunteer)) return false
  if (awaitsGpu(worker, piece.job)) return false
  // A tab that dies must have had only one suspect on it.
  if (isSuspect(piece) && [...worker.running, ...worker.waiting].some((lease) => isSuspect(lease.piece))) return false
  if (piece.votes.length === 0) return true
  // Those votes would wait for it, and nobody waits for a stalled worker while there is any other way.
  if (isStalled(worker) && board.nowMs - (piece.votes.at(-1)?.atMs ?? 0) < STALLED_TURN_MS) return false
  if (hasVoted(worker, piece)) return piece.retry === true && !hasUntried(board, piece)
  const elsewhere = ({ address }: WorkerState): boolean => piece.votes.every((vote) => vote.worker.address !== address)
  const waitedMs = board.nowMs - (piece.votes.at(-1)?.atMs ?? 0)
  return (
    elsewhere(worker) || board.addresses.size === 1 || waitedMs > ELSEWHERE_MS || !hasUntried(board, piece, elsewhere)
  )
}

/** Whether some volunteer that has not yet given its word on `piece` could. */
export function hasUntried(board: Board, piece: Piece, also: (worker: WorkerState) => boolean = () => true): boolean {
  for (const worker of board.workers.values()) {
    const able = worker.slots > 0 && !isStalled(worker) && suits(worker, piece.job)
    if (able && !hasVoted(worker, piece) && also(worker)) return true
  }
  return false
}

export function hasVoted(worker: WorkerState, piece: Piece): boolean {
  return piece.votes.some((vote) => vote.worker.volunteer === worker.volunteer)
}

/** Grants one batch from the job that is furthest behind its share. */
function give(board: Board, worker: WorkerState): boolean {
  let best: Piece | undefined
  let least = Number.POSITIVE_INFINITY
  for (const job of board.runnable) {
    const served = board.served(job) + ((job.running.size + job.waiting.size + 1) * LEASE_CHARGE_MS) / job.weight
    const piece =
      served < least && suits(worker, job) && !awaitsGpu(worker, job) ? nextPiece(board, worker, job) : undefined
    if (!piece) continue
    best = piece
    least = served
  }
  if (!best) return false
  board.servedFloor = best.job.served
  best.job.lastRound = best.round ?? 0
  board.grant(worker, carve(best, batchSize(worker, best, board.totalSlots)))
  return true
}

function nextPiece(board: Board, worker: WorkerState, job: JobState): Piece | undefined {
  for (let i = 0; i < job.redo.length; i++) {
    // A worker with this much of its own work awaiting a second opinion gets no more, which bounds what is held.
    if (i === LOOKAHEAD) return undefined
    if (mayTake(board, worker, job.redo[i] as Piece)) return job.redo[i]
  }
  return job.fresh[0]?.round === undefined ? job.fresh[0] : nextInTurn(job)
}

/** The first piece of the round that follows the last one served, or else of the earliest. */
function nextInTurn({ fresh, lastRound }: JobState): Piece | undefined {
  const place = ({ round = 0 }: Piece): number => (round > lastRound ? round - Number.MAX_SAFE_INTEGER : round)
  // The newest are at the end, and must not wait for all that is before them.
  const looked = fresh.length > 2 * LOOKAHEAD ? [...fresh.slice(0, LOOKAHEAD), ...fresh.slice(-LOOKAHEAD)] : fresh
  const { round } = looked.reduce((best, piece) => (place(piece) < place(best) ? piece : best))
  return fresh.find((piece) => piece.round === round)
}

/** Cuts `size` inputs off the front of a queued piece. One that someone is running goes whole. */
function carve(piece: Piece, size: number): Piece {
  if (size >= piece.count || piece.leases.length > 0) return piece
  const front = slicePiece(piece, 0, size)
  piece.votes = sliceVotes(piece, size, piece.count)
  piece.start += size
  piece.count -= size
  piece.job.queuedInputs -= size
  return front
}

/** With nothing queued, a free slot takes a batch that is still waiting its turn at another worker. */
export function takeOver(board: Board, worker: WorkerState): boolean {
  let looked = 0
  for (const job of board.jobs.values()) {
    if (job.waiting.size === 0 || !suits(worker, job)) continue
    for (let lease = job.waiting.first; lease; lease = lease.behind) {
      if (++looked > LOOKAHEAD) return false
      const { piece } = lease
      const slower = expectedRunMs(worker, job, piece.count) > 2 * lease.runMs + board.nowMs - lease.grantedMs
      if (slower || piece.leases.length > 1 || !mayTake(board, worker, piece)) continue
      board.takeBack(lease)
      const size = batchSize(worker, piece, board.totalSlots)
      board.grant(worker, carve(piece, size))
      return true
    }
  }
  return false
}
