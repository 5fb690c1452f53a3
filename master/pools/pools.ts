import { randomHex } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Handlers, Params, Reply } from '../../shared/protocol/messages.ts'
import type { JobPolicy } from '../../shared/protocol/records.ts'
import { onAbort, type Signal } from '../../shared/signals.ts'
import type { StoredFiles } from '../assets/assets.ts'
import { define, type Jobs } from '../jobs/jobs.ts'
import type { RunContext } from '../jobs/run.ts'
import { poolKey } from './keys.ts'
import { PoolRun } from './pool-run.ts'

interface Session {
  run: PoolRun
  files: StoredFiles
  unlisten(): void
}

/** The pools of one master. Each lives for no longer than the link of the script that opened it. */
export class Pools {
  readonly #jobs: Jobs
  readonly #context: RunContext
  readonly #sessions = new Map<string, Session>()
  readonly #renewer = setInterval(() => this.#renewFiles(), LIMITS.reservationMs / 6).unref()
  readonly #prefix = randomHex(6)
  #serial = 0

  constructor(jobs: Jobs, context: RunContext) {
    this.#jobs = jobs
    this.#context = context
  }

  /** `verify` is for a submission that does not say. */
  requests(verify: JobPolicy['verify']): Handlers {
    return {
      open: (submission, { conversation }) => this.#open(submission, verify, conversation),
      push: (push) => {
        this.#get(push.session).run.push(push)
        return {}
      },
      pull: (params, { signal }) => this.#get(params.session).run.pull(params, signal),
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
    clearInterval(this.#renewer)
    for (const { run } of this.#sessions.values()) run.halt(new ManyhandsError('closed', 'The master has closed.'))
    this.#sessions.clear()
  }

  async #open(
    submission: Params<'open'>,
    verify: JobPolicy['verify'],
    conversation: Signal | undefined,
  ): Promise<Reply<'open'>> {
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
    const entry = { run, files, unlisten: () => {} }
    this.#sessions.set(session, entry)
    run.start()
    entry.unlisten = onAbort(conversation, () => {
      // The script may be back already, on another link.
      run.halt(notFound())
      this.#close(session, 'cancelled')
    })
    return { session, ...run.capacity }
  }

  #get(id: string): Session {
    const session = this.#sessions.get(id)
    if (!session) throw notFound()
    return session
  }

  #close(id: string, state: 'done' | 'cancelled'): void {
    const session = this.#sessions.get(id)
    session?.unlisten()
    session?.run.close(state)
    this.#sessions.delete(id)
  }

  /** A store that is away is asked again well before the reservation runs out. */
  #renewFiles(): void {
    for (const { files } of this.#sessions.values()) this.#context.assets.renew(files).catch(() => {})
  }
}

function notFound(): ManyhandsError {
  return new ManyhandsError('not-found', 'This master does not have that pool.')
}
