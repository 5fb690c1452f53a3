/** The ways in which a lease ends: with results, or with its worker gone. */
import { Failure } from '../../shared/errors.ts'
import { FIRST_EDITION } from '../../shared/protocol/editions.ts'
import { type Pack, scanPack } from '../../shared/values/scan.ts'
import { encodeFailure } from '../../shared/values/writer.ts'
import { count } from './ballots.ts'
import type { Board } from './board.ts'
import { hasUntried, LOOKAHEAD } from './placement.ts'
import { isSuspect, type JobState, type Lease, type Piece, slicePiece, type Vote } from './state.ts'
import { noteStall } from './stragglers.ts'
import { takesWordOf } from './trust.ts'
import { MOST_BACKLOG_BYTES } from './window.ts'

/** A suspect piece is cut into this many, so that the largest batch is down to one input after four more tabs. */
const NARROWING = 16
const TOOK_DOWN_TABS = scanPack(
  encodeFailure(
    new Failure('crashed', 'it took down one browser tab after another, most likely by using too much memory.'),
  ),
  1,
)

export function takeResults(board: Board, lease: Lease, results: Pack, claimedMs: number): void {
  const { worker, piece } = lease
  const { job } = piece
  board.release(lease)
  if (results.count === 0) {
    // A worker that is pausing has said so first. Any other that hands back work is no more use than one that sits on it.
    if (worker.slots > 0) noteStall(board, worker)
    if (piece.leases.length === 0) board.enqueue(piece, 'redo')
    return
  }
  const bytesEach = results.bytes.length / results.count
  job.resultBytesEach = bytesEach + 0.8 * ((job.resultBytesEach ?? bytesEach) - bytesEach)
  if (board.window.backlogBytes > MOST_BACKLOG_BYTES) {
    if (piece.leases.length === 0) board.enqueue(piece, 'redo')
    return
  }
  if (results.count < piece.count && worker.edition === FIRST_EDITION) worker.cutsShort = true
  const { failures } = results
  const busyMs = Math.min(claimedMs, board.nowMs - lease.grantedMs)
  if (worker.costs.get(job)?.eachMs === undefined) job.setUpMs = Math.max(job.setUpMs, busyMs)
  worker.costs.get(job)?.add(results.count, busyMs)
  if (failures < results.count) {
    job.cost.add(results.count, busyMs)
    job.worth.observe(lease, results.count, claimedMs, board.nowMs)
  }
  worker.stalls = 0
  worker.restsUntilMs = 0
  board.review(worker)

  if (
    failures > 0 ||
    piece.votes.length > 0 ||
    board.banned.has(worker.volunteer) ||
    !takesWordOf(board, worker, job)
  ) {
    addVote(board, piece, { worker, results, atMs: board.nowMs }, lease)
    return
  }
  close(board, piece, results.count, lease)
  worker.standing = 'sound'
  const { id, volunteer, trusted } = worker
  board.commit({
    type: 'Commit',
    job: job.key,
    start: piece.start,
    count: results.count,
    results: results.bytes,
    failures,
    credits: [{ worker: id, volunteer, count: results.count, workMs: job.worth.pay(volunteer, results.count) }],
    uncheckedFrom: job.policy.verify === 'adaptive' && !trusted ? volunteer : undefined,
  })
}

/** A tab has vanished while running `lease`. Once may be anything, but a piece that keeps losing tabs is narrowed down. */
export function loseTab(board: Board, lease: Lease): void {
  const { piece, worker } = lease
  const blamed = isSuspect(piece) && piece.count === 1
  piece.losses++
  board.takeBack(lease)
  if (isSuspect(piece) && piece.count > 1) {
    piece.mostAtOnce = Math.ceil(piece.count / NARROWING)
    // It can be cut up only once nobody holds it.
    for (const copy of [...piece.leases]) board.takeBack(copy)
  }
  if (blamed) addVote(board, piece, { worker, results: TOOK_DOWN_TABS, atMs: board.nowMs, lost: true })
}

/** Judges again the pieces that have nobody left to wait for, and tells when a job is held up by that. */
export function reviewVotes(board: Board, job: JobState): void {
  let starved = false
  for (const piece of job.redo.slice(0, LOOKAHEAD)) {
    if (piece.votes.length === 0 || hasUntried(board, piece)) continue
    count(board, piece, piece, () => close(board, piece, piece.count))
    if (!board.jobs.has(job.key)) return
    starved ||= piece.queued && !piece.retry && piece.leases.length === 0
  }
  const wasStarved = job.starvedSinceMs !== undefined
  job.starvedSinceMs = starved ? (job.starvedSinceMs ?? board.nowMs) : undefined
  if (starved !== wasStarved) board.instructions.push({ type: 'Starved', job: job.key, starved })
}

function addVote(board: Board, piece: Piece, vote: Vote, lease?: Lease): void {
  const ballot = slicePiece(piece, 0, vote.results.count)
  ballot.votes.push(vote)
  count(board, piece, ballot, () => close(board, piece, ballot.count, lease))
}

/** Takes a piece out of play, and queues what lies beyond its first `answered` inputs. */
function close(board: Board, piece: Piece, answered: number, winner?: Lease): void {
  board.dequeue(piece)
  for (const other of [...piece.leases]) {
    board.revoke(other)
    if (winner && other.id < winner.id && !other.overdue) noteStall(board, other.worker)
  }
  if (answered === piece.count) return
  const rest = slicePiece(piece, answered, piece.count)
  // These inputs are slower than any estimate says, so the free slots share them.
  if (board.idle.size > 0 && piece.job.fresh.length === 0) {
    rest.mostAtOnce = Math.min(rest.mostAtOnce ?? rest.count, Math.ceil(rest.count / board.totalSlots))
  }
  board.enqueue(rest, 'redo')
}
