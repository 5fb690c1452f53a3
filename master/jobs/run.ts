import type { ManyhandsError } from '../../shared/errors.ts'
import { Meter } from '../../shared/meter.ts'
import { FIRST_EDITION } from '../../shared/protocol/editions.ts'
import type { Notice } from '../../shared/protocol/messages.ts'
import type { InputFailure, JobInfo, LogLine } from '../../shared/protocol/records.ts'
import { plural } from '../../shared/text.ts'
import { Changes } from '../../shared/time.ts'
import type { Assets } from '../assets/assets.ts'
import type { Log } from '../monitoring/log.ts'
import type { Instruction, Span } from '../scheduler/events.ts'
import type { JobRecord } from '../store/store.ts'
import type { VolunteerRecords } from '../store/volunteer-records.ts'
import type { Backlog } from './backlog.ts'
import type { Author } from './checkpoints.ts'
import type { Dispatcher } from './dispatcher.ts'
import { Failures, summaryOf } from './failures.ts'
import { JobLog } from './job-log.ts'

/** What every run shares. */
export interface RunContext {
  dispatcher: Dispatcher
  log: Log
  assets: Assets
  backlog: Backlog
  volunteers: VolunteerRecords
}

/** The worker that a batch is for. */
export interface Recipient {
  volunteer: string
  peer: { edition: number }
}

export type Batch = Omit<Notice<'batch'>, 'lease'>

/** A job or a pool, as the scheduler, the workers and the dashboard see it. The two differ in where inputs and results are kept. */
export abstract class Run {
  readonly record: JobRecord
  readonly changes = new Changes()
  readonly log = new JobLog()
  readonly failures: Failures
  /** Changes with all that a watcher can see. It starts anywhere, so that one from before a restart does not match. */
  version: number = Math.random()
  /** The store has failed it. It is still `running` there, and goes on from there when it is next started. */
  halted: ManyhandsError | undefined
  protected readonly meter = new Meter(11)
  protected starved = false
  readonly #context: RunContext
  /** What `ctx.progress` last said under each lease. */
  readonly #fractions = new Map<number, { worker: string; fraction: number }>()
  #reportedWait: string | undefined

  constructor(record: JobRecord, context: RunContext, readMap: () => Promise<Uint8Array | undefined>) {
    this.record = record
    this.#context = context
    this.failures = new Failures(readMap)
  }

  abstract batchFor(span: Span, recipient: Recipient): Batch | Promise<Batch>
  /** One of its assets, if `hash` is one. */
  abstract asset(hash: string): Promise<Uint8Array | undefined>
  abstract commit(commit: Instruction & { type: 'Commit' }): void | Promise<void>
  abstract fail(failure: Instruction & { type: 'FailJob' }): Promise<void>
  abstract saveCheckpoint(lease: Span, position: number, author: Author, body: Uint8Array): void
  abstract end(state: 'cancelled'): Promise<void>
  abstract halt(error: unknown): void

  /** Whether more results may come. */
  get live(): boolean {
    return this.record.state === 'running' && !this.halted
  }

  /** The `ctx.index` of the input that the scheduler knows as `index`. */
  positionOf(index: number): number {
    return index
  }

  /** Takes back the results that rest on a liar's word alone, where they are kept. */
  async recall(_volunteer: string): Promise<void> {}

  /** The scheduler has taken these inputs out of play. */
  withdrawn(_span: Span): void {}

  announce(): void {
    this.report('job-submitted', 'info', `started: ${this.record.name}.`)
  }

  noteProgress(worker: string, lease: number, fraction: number): void {
    this.#fractions.set(lease, { worker, fraction })
    this.touch()
  }

  forgetProgress(lease: number): void {
    if (this.#fractions.delete(lease)) this.touch()
  }

  noteLog(line: LogLine): void {
    if (!this.log.add(line)) return
    this.#context.log.write(line)
    this.touch()
  }

  /** `starved`: whether results are waiting for a volunteer to check them. */
  workersChanged(starved: boolean = this.starved): void {
    this.starved = starved
    const waiting = this.#waiting()
    if (waiting && waiting !== this.#reportedWait) this.report('job-waiting', 'warn', `is held up. ${waiting}`)
    this.#reportedWait = waiting
    this.touch()
  }

  touch(): void {
    this.version++
    this.changes.notify()
  }

  info(): JobInfo {
    const { key, id, name, state, done, failed, recalled, total, error, createdAt, endedAt } = this.record
    const { scheduler } = this.#context.dispatcher
    // Copies of one batch count once.
    const furthest = new Map<number | undefined, number>()
    for (const [lease, { worker, fraction }] of this.#fractions) {
      const start = scheduler.leaseOf(worker, lease)?.start
      if (start !== undefined) furthest.set(start, Math.max(fraction, furthest.get(start) ?? 0))
    }
    const partial = [...furthest.values()].reduce((sum, fraction) => sum + fraction, 0)
    const workers = scheduler.countWorkers(key)
    const waiting = this.halted?.message ?? this.#waiting()
    const rate = this.live ? this.meter.rate(20) : 0
    return {
      id,
      name,
      state,
      done,
      failed,
      recalled,
      total,
      partial,
      rate,
      workers,
      waiting,
      error: error && summaryOf(error),
      createdAt,
      endedAt,
    }
  }

  /** Whether it is at work, whatever this master's workers can do for it. */
  protected get busyElsewhere(): boolean {
    return false
  }

  protected get ending(): boolean {
    return false
  }

  /** Starts it in the scheduler, with no inputs. */
  protected schedule(): void {
    const { key, policy, task, assetBytes, fileBytes = 0, edition = FIRST_EDITION } = this.record
    const job = { key, policy, timeoutMs: task.timeoutMs, assetBytes, fileBytes, edition }
    this.starved = false
    this.#context.dispatcher.tell({ type: 'JobStarted', job })
  }

  protected reportEnd(state: JobInfo['state'], error: InputFailure | undefined): void {
    if (error) this.report('job-failed', 'error', `failed at input ${error.index}: ${error.name}: ${error.message}`)
    else if (state === 'done') this.report('job-finished', 'info', `finished: ${plural(this.record.done, 'result')}.`)
    else this.report('job-cancelled', 'info', 'was cancelled.')
  }

  protected report(event: LogLine['event'], level: LogLine['level'], news: string): void {
    const { id } = this.record
    this.#context.log.write({ event, level, job: id, text: `Job ${id} ${news}` })
  }

  #waiting(): string | undefined {
    const { key, policy } = this.record
    if (!this.live || this.ending) return undefined
    if (this.#context.dispatcher.scheduler.countWorkers(key, 1) > 0) {
      const needs =
        policy.verify === 'none'
          ? 'confirm a failure'
          : `make a quorum of ${policy.verify === 'adaptive' ? 2 : policy.verify.quorum}`
      return this.starved
        ? `Waiting for more volunteers, to ${needs}. A worker with the token would do alone.`
        : undefined
    }
    if (this.busyElsewhere) return undefined
    if (this.#context.dispatcher.scheduler.hasOutdatedWorker(key))
      return 'Waiting for a worker with a newer manyhands: those here are too old for this task. Upgrade one, or reload its page.'
    if (policy.where.gpu) {
      const tags = policy.where.tags?.length ? ` and that has the tags ${policy.where.tags.join(', ')}` : ''
      return `Waiting for a tab whose visitor has turned on "Lend the GPU"${tags}. Browsers offer that only over HTTPS or on localhost.`
    }
    const picky = policy.where.kind || policy.where.tags?.length
    return picky ? `Waiting for a worker that matches ${JSON.stringify(policy.where)}.` : 'Waiting for workers.'
  }
}
