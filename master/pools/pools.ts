import { randomHex } from '../../shared/bytes.ts'
import { hasCode, ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Handlers, Params, Reply } from '../../shared/protocol/messages.ts'
import type { JobPolicy } from '../../shared/protocol/records.ts'
import type { Signal } from '../../shared/signals.ts'
import type { StoredFiles } from '../assets/assets.ts'
import { define, type Jobs } from '../jobs/jobs.ts'
import type { RunContext } from '../jobs/run.ts'
import { poolKey } from './keys.ts'
import { PoolRun } from './pool-run.ts'

interface Session {
  run: PoolRun
  files: StoredFiles
  /** A script always has a `pull` open, except for the moment between two. */
  pulls: number
  /** Counted in sweeps, so that a pause of this process is not taken for the script's absence. */
  missedSweeps: number
}

const SWEEP_MS = 5000
const MOST_MISSED_SWEEPS = 4

/** The pools of one master. Each lives for as long as its script asks for results. */
export class Pools {
  readonly #jobs: Jobs
  readonly #context: RunContext
  readonly #sessions = new Map<string, Session>()
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref()
  readonly #prefix = randomHex(6)
  #serial = 0
  #renewedAtMs = Date.now()

  constructor(jobs: Jobs, context: RunContext) {
    this.#jobs = jobs
    this.#context = context
  }

  /** `verify` is for a submission that does not say. */
  requests(verify: JobPolicy['verify']): Handlers {
    return {
      open: (submission) => this.#open(submission, verify),
      push: (push) => {
        this.#get(push.session).run.push(push)
        return {}
      },
      pull: (params, { signal }) => this.#pull(params, signal),
      withdraw: (params) => {
        this.#sessions.get(params.session)?.run.withdraw(params)
        return {}
      },
      close: ({ session, cancelled }) => {
        this.#close(session, cancelled ? 'cancelled' : 'done')
        return {}
      },
    }
  }

  /** A script in this process is told at once. One elsewhere has lost its link, and opens its pools on the next master. */
  close(): void {
    clearInterval(this.#sweeper)
    for (const { run } of this.#sessions.values()) run.halt(new ManyhandsError('closed', 'The master has closed.'))
    this.#sessions.clear()
  }

  async #open(submission: Params<'open'>, verify: JobPolicy['verify']): Promise<Reply<'open'>> {
    const files = await this.#context.assets.admit(submission.files)
    const { definition, assets } = define(submission, files, verify)
    const counts = { fed: 0, done: 0, failed: 0, recalled: 0, revision: 0, claimed: 0, total: submission.total }
    const record = {
      ...definition,
      ...counts,
      key: poolKey(++this.#serial),
      state: 'running' as const,
      createdAt: Date.now(),
    }
    const run = new PoolRun(record, assets, this.#context, () => unlist())
    const unlist = this.#jobs.addPool(run)
    const session = `${this.#prefix}${this.#serial}`
    this.#sessions.set(session, { run, files, pulls: 0, missedSweeps: 0 })
    run.start()
    return { session, ...run.capacity }
  }

  async #pull(params: Params<'pull'>, signal: Signal | undefined): Promise<Reply<'pull'>> {
    const session = this.#get(params.session)
    session.pulls++
    session.missedSweeps = 0
    try {
      return await session.run.pull(params, signal)
    } catch (error) {
      if (signal?.aborted && !hasCode(error, 'cancelled')) this.#close(params.session, 'cancelled')
      throw error
    } finally {
      session.pulls--
    }
  }

  #get(id: string): Session {
    const session = this.#sessions.get(id)
    if (!session) throw new ManyhandsError('not-found', 'This master does not have that pool.')
    return session
  }

  #close(id: string, state: 'done' | 'cancelled'): void {
    this.#sessions.get(id)?.run.close(state)
    this.#sessions.delete(id)
  }

  #sweep(): void {
    const renews = Date.now() - this.#renewedAtMs > LIMITS.reservationMs / 3
    if (renews) this.#renewedAtMs = Date.now()
    for (const [id, session] of this.#sessions) {
      if (session.pulls === 0 && ++session.missedSweeps > MOST_MISSED_SWEEPS) this.#close(id, 'cancelled')
      // A store that is away is asked again well before the reservation runs out.
      else if (renews) this.#context.assets.renew(session.files).catch(() => {})
    }
  }
}
