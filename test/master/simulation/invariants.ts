import { deepStrictEqual, ok, strictEqual } from 'node:assert'
import { Failure } from '../../../shared/errors.ts'

const sum = (items, size) => [...items].reduce((total, item) => total + size(item), 0)

/** What must hold after every event. */
export function checkBoard({ scheduler: { board }, jobs, store }) {
  strictEqual(board.window.backlogBytes, store.waitingBytes, 'the backlog is miscounted')
  for (const { slots, running, waiting } of board.workers.values())
    ok(waiting.length <= 8 * Math.max(slots, running.length), 'a worker has too much waiting')
  strictEqual(
    board.totalSlots,
    sum(board.workers.values(), ({ slots }) => slots),
    'the slots are miscounted',
  )
  strictEqual(
    board.leases.size,
    sum(board.workers.values(), ({ running, waiting }) => running.length + waiting.length),
    'a lease has no worker',
  )
  for (const job of [...board.runnable, ...board.leases.list().map(({ piece }) => piece.job)]) {
    ok(board.jobs.get(job.key) === job, 'a job that has ended still has work')
  }
  for (const state of board.jobs.values()) {
    const leases = [...state.running.list(), ...state.waiting.list()]
    const queued = [...state.fresh, ...state.redo]
    strictEqual(
      state.queuedInputs,
      sum(queued, ({ count }) => count),
      'the queue is miscounted',
    )
    strictEqual(
      state.leasedInputs,
      sum(leases, ({ piece }) => piece.count),
      'the leases are miscounted',
    )
    strictEqual(board.runnable.has(state), queued.length > 0, 'a job with work is not runnable')
    const { results, fed } = jobs[state.key]
    const pieces = [...new Set([...queued, ...leases.map(({ piece }) => piece)])].sort((a, b) => a.start - b.start)
    for (const [i, { start }] of pieces.entries()) {
      ok(i === 0 || pieces[i - 1].start + pieces[i - 1].count <= start, `input ${start} is in two pieces`)
    }
    strictEqual(
      sum(pieces, ({ count }) => count) + results.size,
      fed,
      'an input is lost, or has both a result and a piece',
    )
  }
}

/** What must hold of each result as it is accepted. */
export function checkResult(world, job, index, value, { credits = [], uncheckedFrom }) {
  ok(index < job.fed && !job.results.has(index), `input ${index} is committed twice`)
  const fails = job.throws(index) || job.killsTabs(index)
  if (value instanceof Failure) return ok(fails, `a false failure is accepted for input ${index}: ${value.message}`)
  if (job.policy.verify === 'none' || uncheckedFrom) {
    if (credits.some(({ worker }) => ['liar', 'turncoat'].includes(world.hosts.get(worker).nature))) return
  } else {
    const volunteers = new Set(credits.map(({ volunteer }) => volunteer))
    const trusted = credits.some(({ worker }) => world.hosts.get(worker).trusted)
    ok(trusted || volunteers.size >= (job.policy.verify.quorum ?? 2), `input ${index} is accepted without a quorum`)
  }
  deepStrictEqual(value, job.answer(index), `a wrong result is accepted for input ${index}`)
}
