/** What a returned batch leads to: a commit, another run, or the end of the job. */
import { concat } from '../../shared/bytes.ts'
import type { Pack } from '../../shared/values/scan.ts'
import type { Board } from './board.ts'
import type { Credit } from './events.ts'
import { judge } from './judge.ts'
import { hasUntried } from './placement.ts'
import { type Lease, type Piece, slicePiece, type Vote } from './state.ts'
import { noteStall } from './stragglers.ts'

/** Stops a worker that hands everything back from being handed it again at once. */
const HAND_BACK_REST_MS = 50

/** Returns whether the job has failed. */
export function takeResults(board: Board, lease: Lease, results: Pack, claimedMs: number): boolean {
  const { worker, piece } = lease
  const { job } = piece
  board.release(lease)
  if (results.count === 0) {
    board.rest(worker, HAND_BACK_REST_MS)
    if (piece.leases.length === 0) board.enqueue(piece, 'redo')
    return false
  }
  const { failures } = results
  const busyMs = Math.min(claimedMs, board.nowMs - lease.grantedMs)
  worker.costs.get(job)?.add(results.count, busyMs)
  if (failures < results.count) job.cost.add(results.count, busyMs)
  worker.stalls = 0
  worker.restsUntilMs = 0
  board.review(worker)

  const answered = slicePiece(piece, 0, results.count)
  const vote = { worker, results }
  answered.votes.push(vote)
  const verdicts = failures === 0 && piece.votes.length === 0 ? undefined : judgeAll(board, answered)
  if (verdicts?.[0]?.length === 0 && verdicts[piece.count - 1]?.length === 0) {
    // Nothing can be committed yet, so whoever else is running this piece carries on.
    piece.votes = answered.votes
    if (piece.leases.length === 0) board.enqueue(piece, 'redo')
    return failIfDue(board, answered, verdicts)
  }

  board.dequeue(piece)
  for (const other of [...piece.leases]) {
    board.revoke(other)
    if (other.id < lease.id && !other.overdue) noteStall(board, other.worker)
  }
  if (results.count < piece.count) {
    const rest = slicePiece(piece, results.count, piece.count)
    // These inputs are slower than any estimate says, so the free slots share them.
    if (board.idle.size > 0 && job.fresh.length === 0) rest.mostAtOnce = Math.ceil(rest.count / board.totalSlots)
    board.enqueue(rest, 'redo')
  }
  if (verdicts) return settle(board, answered, verdicts)
  worker.standing = 'proven'
  const credits = [{ worker: worker.id, volunteer: worker.volunteer, count: results.count }]
  const { start, count } = answered
  board.instructions.push({ type: 'Commit', job: job.key, start, count, results: results.bytes, failures: 0, credits })
  return false
}

/** For each input of a piece, the votes that settle it. */
type Verdicts = Vote[][]

function judgeAll(board: Board, piece: Piece): Verdicts {
  const rules = { retries: piece.job.policy.retries, hasUntried: hasUntried(board, piece) }
  return Array.from({ length: piece.count }, (_, position) => judge(piece.votes, position, rules))
}

function firstFatal(piece: Piece, verdicts: Verdicts): number {
  if (piece.job.policy.onError === 'collect') return -1
  return verdicts.findIndex(([vote], position) => vote?.results.failedAt(position))
}

function failIfDue(board: Board, piece: Piece, verdicts: Verdicts): boolean {
  const position = firstFatal(piece, verdicts)
  const failure = verdicts[position]?.[0]?.results.cut(position, position + 1)
  if (failure) board.instructions.push({ type: 'FailJob', job: piece.job.key, index: piece.start + position, failure })
  return failure !== undefined
}

/**
 * Commits the settled inputs at either end of a piece, and queues all between them as one. Settled inputs in the
 * middle run again with the rest: that costs less than a batch and a row for each scattered failure.
 */
function settle(board: Board, piece: Piece, verdicts: Verdicts): boolean {
  const fatal = firstFatal(piece, verdicts)
  const open = (votes: Vote[], position: number): boolean => votes.length === 0 || (fatal >= 0 && position >= fatal)
  const from = verdicts.findIndex(open)
  const to = verdicts.findLastIndex(open) + 1
  commit(board, piece, verdicts, 0, from < 0 ? piece.count : from)
  if (from >= 0 && fatal < 0) {
    commit(board, piece, verdicts, to, piece.count)
    board.enqueue(slicePiece(piece, from, to), 'redo')
  }
  return failIfDue(board, piece, verdicts)
}

function commit(board: Board, piece: Piece, verdicts: Verdicts, from: number, to: number): void {
  if (from === to) return
  const parts: Uint8Array[] = []
  const credits = new Map<Vote, Credit>()
  const refuted = new Set<Vote>()
  let failures = 0
  for (let position = from; position < to; position++) {
    const winners = verdicts[position] as [Vote, ...Vote[]]
    const [{ results, worker: winner }] = winners
    parts.push(results.cut(position, position + 1))
    if (results.failedAt(position)) {
      failures++
      continue
    }
    for (const vote of winners) {
      const credit = credits.get(vote) ?? { worker: vote.worker.id, volunteer: vote.worker.volunteer, count: 0 }
      credits.set(vote, credit)
      credit.count++
    }
    for (const vote of piece.votes) if (vote.worker !== winner && vote.results.failedAt(position)) refuted.add(vote)
  }
  for (const { worker } of credits.keys()) worker.standing = 'proven'
  for (const { worker } of refuted) worker.standing = 'refuted'
  const span = { start: piece.start + from, count: to - from }
  const results = concat(parts)
  board.instructions.push({
    type: 'Commit',
    job: piece.job.key,
    ...span,
    results,
    failures,
    credits: [...credits.values()],
  })
}
