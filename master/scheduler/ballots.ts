/** What the votes on a piece lead to: a commit, another run, or the end of the job. */
import { concat, sameBytes } from '../../shared/bytes.ts'
import { agree, ENGINE_TOLERANCE } from './agreement.ts'
import type { Board } from './board.ts'
import { judge, type Rules, type Verdict } from './judge.ts'
import { hasUntried, hasVoted } from './placement.ts'
import { isStalled, type Piece, slicePiece, type Vote } from './state.ts'
import { ban, noteCheck, quorumOf } from './trust.ts'

/** How long a dispute waits for a new volunteer to break it. */
const DISPUTE_MS = 15_000

/**
 * Judges `ballot`, which is the front of `piece` with all the votes on it. `close` takes the piece out of play; it is
 * not called while nothing can be committed, so whoever else is running the piece carries on.
 */
export function count(board: Board, piece: Piece, ballot: Piece, close: () => void): void {
  ballot.votes = ballot.votes.filter(({ worker }) => !board.banned.has(worker.volunteer))
  const verdicts = judgeAll(ballot, untriedFor(board, piece, ballot))
  const fatal = ballot.job.policy.onError === 'fail' ? verdicts.findIndex(({ is }) => is === 'failure') : -1
  const isOpen = ({ is }: Verdict, position: number): boolean => is === 'open' || is === 'retry' || position === fatal
  const from = verdicts.findIndex(isOpen)
  const to = verdicts.findLastIndex(isOpen) + 1
  const retry = verdicts.some(({ is }) => is === 'retry')
  if (fatal < 0 && from === 0 && to === piece.count) {
    Object.assign(piece, { votes: ballot.votes, retry })
    if (piece.leases.length === 0) board.enqueue(piece, 'redo')
    return
  }

  // Settled inputs between open ones run again with them: that costs less than a batch and a row for each.
  close()
  const verdict = verdicts[fatal]
  commit(board, ballot, verdicts, 0, from < 0 ? ballot.count : from)
  if (verdict?.is === 'failure') {
    board.instructions.push({
      type: 'FailJob',
      job: ballot.job.key,
      index: ballot.start + fatal,
      failure: verdict.failure,
    })
    board.endJob(ballot.job)
  } else if (from >= 0) {
    commit(board, ballot, verdicts, to, ballot.count)
    board.enqueue({ ...slicePiece(ballot, from, to), retry }, 'redo')
  }
}

function untriedFor(board: Board, { job, leases }: Piece, ballot: Piece): Rules['untried'] {
  const holders = leases.map(({ worker }) => worker).filter((worker) => !hasVoted(worker, ballot))
  const credible = holders.some((worker) => worker.trusted || worker.standing === 'sound' || !isStalled(worker))
  if (credible || board.nowMs < board.expectsUntilMs || hasUntried(board, ballot)) return 'some'
  if (holders.length > 0) return 'stalled'
  // A worker that seems stalled may only be on a long input.
  const busy = job.running.list().some(({ worker }) => !hasVoted(worker, ballot))
  return board.nowMs - (job.starvedSinceMs ?? board.nowMs) >= DISPUTE_MS + (busy ? job.timeoutMs : 0)
    ? 'none for long'
    : 'none'
}

function judgeAll(piece: Piece, untried: Rules['untried']): Verdict[] {
  const { job, votes } = piece
  const rules: Rules = { retries: job.policy.retries, ...quorumOf(job), untried }
  const first = votes[0]?.results
  // The usual case: identical copies, so what holds for one input holds for all.
  if (
    first?.failures === 0 &&
    votes.every(({ results }) => results === first || sameBytes(results.bytes, first.bytes))
  ) {
    return new Array(piece.count).fill(judge(votes, 0, rules))
  }
  return Array.from({ length: piece.count }, (_, position) => judge(votes, position, rules))
}

function commit(board: Board, piece: Piece, verdicts: Verdict[], from: number, to: number): void {
  if (from === to) return
  const { job, votes } = piece
  const { quorum, tolerance } = quorumOf(job)
  const parts: Uint8Array[] = []
  const credits = new Map<Vote, number>()
  const refuted = new Set<Vote>()
  let failures = 0
  for (let position = from, end = from; position < to; position = end) {
    const verdict = verdicts[position] as Verdict
    while (end < to && verdicts[end] === verdict) end++
    if (verdict.is === 'failure') {
      failures += end - position
      parts.push(...new Array(end - position).fill(verdict.failure))
    }
    if (verdict.is !== 'result') continue
    const [winner] = verdict.votes
    const accepted = winner.results.cut(position, end)
    parts.push(accepted)
    for (const vote of votes) {
      const { worker, results, lost } = vote
      if (verdict.votes.includes(vote)) {
        credits.set(vote, (credits.get(vote) ?? 0) + end - position)
      } else if (verdict.votes.some((ally) => ally.worker.volunteer === worker.volunteer) || lost) {
        // A volunteer that succeeded on a retry has not been contradicted.
      } else if (results.failedAt(position)) {
        refuted.add(vote)
      } else if (quorum > 1 && !agree(results.cut(position, end), accepted, Math.max(tolerance, ENGINE_TOLERANCE))) {
        ban(board, worker, job, piece.start + position)
      }
    }
  }
  for (const { worker } of credits.keys()) worker.standing = 'sound'
  for (const { worker } of refuted) worker.standing = 'refuted'
  for (const vote of quorum > 1 ? new Set([...credits.keys(), ...refuted]) : []) {
    noteCheck(board, vote.worker.volunteer, !refuted.has(vote))
  }
  const span = { start: piece.start + from, count: to - from }
  board.commit({
    type: 'Commit',
    job: job.key,
    ...span,
    results: concat(parts),
    failures,
    credits: Array.from(credits, ([{ worker }, count]) => ({
      worker: worker.id,
      volunteer: worker.volunteer,
      count,
      workMs: job.worth.pay(worker.volunteer, count),
    })),
  })
}
