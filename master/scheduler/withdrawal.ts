import type { Board } from './board.ts'
import type { Span } from './events.ts'
import { type JobState, type Piece, slicePiece } from './state.ts'

/**
 * Takes inputs out of play, without a result. A running batch that also holds other inputs is left to finish, unless
 * `force` is set: it is then stopped, and the others run again.
 */
export function withdraw(board: Board, job: JobState, { start, count }: Span, force: boolean): void {
  const end = start + count
  const touches = (piece: Piece): boolean => piece.start < end && piece.start + piece.count > start
  const leased = [...job.running.list(), ...job.waiting.list()].map(({ piece }) => piece)
  for (const piece of new Set([...job.fresh, ...job.redo, ...leased].filter(touches))) {
    const [before, after] = [start - piece.start, end - piece.start]
    const whole = before <= 0 && after >= piece.count
    if (!whole && !force && piece.leases.some((lease) => lease.startedMs !== undefined)) continue
    board.dequeue(piece)
    for (const lease of [...piece.leases]) board.revoke(lease)
    if (before > 0) board.enqueue(slicePiece(piece, 0, before), 'redo')
    if (after < piece.count) board.enqueue(slicePiece(piece, after, piece.count), 'redo')
    board.instructions.push({ type: 'Withdrawn', job: job.key, ...overlap(piece, start, end) })
  }
}

function overlap(piece: Piece, from: number, to: number): Span {
  const start = Math.max(piece.start, from)
  return { start, count: Math.min(piece.start + piece.count, to) - start }
}
