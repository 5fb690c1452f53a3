/** Whether the votes on one input settle it. */
import { Failure } from '../../shared/errors.ts'
import { encodeFailure } from '../../shared/values/writer.ts'
import { agree } from './agreement.ts'
import type { Vote, WorkerState } from './state.ts'

/**
 * A stranger's report of a failure may be false, so a failure stands only when its witnesses add up to this: one
 * trusted worker, two volunteers whose results have been accepted before, or eight that are new.
 */
const ENOUGH_WITNESS = 8
const WITNESS: Record<WorkerState['standing'], number> = { sound: 4, new: 1, refuted: 0 }
/** Tabs also vanish for reasons of their own, so an input is blamed only for this many that it had to itself. */
const ENOUGH_LOST_TABS = 3
/** Copies beyond the quorum, after which an input is taken never to agree. */
const SPARE_COPIES = 10

export interface Rules {
  retries: number
  quorum: number
  tolerance: number
  /**
   * Who could still vote. `stalled`: only one that is sitting on it, and has never finished anything.
   * `none for long`: a new volunteer has been waited for, in vain.
   */
  untried: 'some' | 'stalled' | 'none' | 'none for long'
}

export type Verdict =
  /** The first of the votes that agree supplies the result. */
  | { is: 'result'; votes: [Vote, ...Vote[]] }
  | { is: 'failure'; failure: Uint8Array }
  /** It needs a volunteer that has not had it; or, for a retry, any will do. */
  | { is: 'open' | 'retry' }

export function judge(votes: Vote[], position: number, rules: Rules): Verdict {
  const at = ({ results }: Vote): Uint8Array => results.cut(position, position + 1)
  const successes = onePerVolunteer(votes.filter(({ results }) => !results.failedAt(position)))
  for (const vote of successes.toSorted((a, b) => Number(b.worker.trusted) - Number(a.worker.trusted))) {
    const allies = successes.filter((other) => other !== vote && agree(at(vote), at(other), rules.tolerance))
    if (vote.worker.trusted || allies.length + 1 >= rules.quorum) return { is: 'result', votes: [vote, ...allies] }
  }

  const failures = votes.filter(({ results }) => results.failedAt(position))
  const last = failures.findLast(({ worker }) => worker.standing !== 'refuted') ?? failures.at(-1)
  const threw = last?.results.failureCodeAt(position) === 'task-failed'
  if (threw && failures.length <= rules.retries) return { is: 'retry' }
  if (failures.length < ENOUGH_LOST_TABS && failures.length > 0 && failures.every(({ lost }) => lost))
    return { is: 'retry' }
  // Against a success, those who only seem stalled are first given their turn.
  const untried = rules.untried === 'none' && successes.length > 0 ? 'some' : rules.untried
  if (last && failureStands(onePerVolunteer(failures), threw, { ...rules, untried }))
    return { is: 'failure', failure: at(last) }

  const voters = onePerVolunteer(votes).length
  const hopeless =
    successes.length >= rules.quorum + SPARE_COPIES || (rules.untried === 'none for long' && voters >= rules.quorum)
  return hopeless ? { is: 'failure', failure: disagreement(voters, rules.quorum) } : { is: 'open' }
}

function failureStands(witnesses: Vote[], threw: boolean, { quorum, untried }: Rules): boolean {
  if (witnesses.some(({ worker, lost }) => worker.trusted && !lost)) return true
  if (witnesses.length < quorum) return false
  const weight = witnesses.reduce((sum, { worker, lost }) => sum + (lost ? 1 : WITNESS[worker.standing]), 0)
  // A timeout or a crash may be the witness's own weakness, and the one that seems stalled merely busy.
  if (untried === 'stalled' && threw && weight >= WITNESS.sound) return true
  return weight >= ENOUGH_WITNESS || untried === 'none for long' || (untried === 'none' && weight > 0)
}

function onePerVolunteer(votes: Vote[]): Vote[] {
  return votes.filter((vote, i) => votes.findIndex(({ worker }) => worker.volunteer === vote.worker.volunteer) === i)
}

function disagreement(voters: number, quorum: number): Uint8Array {
  const message =
    `${voters} volunteers ran it, and no ${quorum} of them agree on the result. Make the task deterministic, ` +
    'set a tolerance for floating point, or bring in more volunteers.'
  return encodeFailure(new Failure('no-quorum', message))
}
