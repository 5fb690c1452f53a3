import { NO_BYTES } from '../../shared/bytes.ts'
import { coded, ManyhandsError } from '../../shared/errors.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import { Meter } from '../../shared/meter.ts'
import { FIRST_EDITION } from '../../shared/protocol/editions.ts'
import type { Params } from '../../shared/protocol/messages.ts'
import type { JobInfo, LogLine } from '../../shared/protocol/records.ts'
import { plural } from '../../shared/text.ts'
import { Changes } from '../../shared/time.ts'
import { scanPack } from '../../shared/values/scan.ts'
import type { Dispatcher } from '../dispatcher.ts'
import type { Log } from '../log.ts'
import type { Instruction, Span } from '../scheduler/events.ts'
import type { JobRecord, Store } from '../store/store.ts'
import { Checkpoints } from './checkpoints.ts'
import { Failures, summaryOf } from './failures.ts'
import type { InputReader } from './inputs.ts'
import { newInputs } from './intake.ts'
import { JobLog } from './job-log.ts'
import { type Membership, Share } from './share.ts'
import { unanswered } from './spans.ts'

/** What every job shares. */
export interface JobContext {
  store: Store
  dispatcher: Dispatcher
  log: Log
  inputs: InputReader
  /** Set on a shared store. */
  membership: Membership | undefined
  onEnd(run: JobRun): void
}

/** Inputs are not pulled further ahead than this, once every slot has some. */
const AHEAD_BYTES = 64 * MiB

/** One job on the master: its record, kept in step with the store and the scheduler. */
export class JobRun {
  readonly record: JobRecord
  readonly changes = new Changes()
  readonly log = new JobLog()
  readonly checkpoints: Checkpoints
  /** Changes with all that a watcher can see. It starts anywhere, so that one from before a restart does not match. */
  version: number = Math.random()
  /** The store has failed it. It is still `running` there, and goes on from there when it is next started. */
  halted: ManyhandsError | undefined
  readonly failures: Failures
  readonly #context: JobContext
  readonly #meter = new Meter(11)
  /** What `ctx.progress` last said under each lease. */
  readonly #fractions = new Map<number, { worker: string; fraction: number }>()
  readonly #share: Share | undefined
  #feeding: Promise<unknown> = Promise.resolve()
  #ending: Promise<void> | undefined
  #bytesEach = 0
  #recalls = 0
  #starved = false
  #reportedWait: string | undefined

  constructor(record: JobRecord, context: JobContext) {
    this.record = record
    this.#context = context
    this.failures = new Failures(context.store, record.map)
    this.checkpoints = new Checkpoints(context.store, record)
    const { store, dispatcher, membership } = context
    this.#share = membership && new Share(record.key, store, dispatcher, membership, () => this.#schedule())
  }

  /** Whether more results may come. */
  get live(): boolean {
    return this.record.state === 'running' && !this.halted
  }

  /** Hands the scheduler every input that has no result yet, or on a shared store begins to claim them. */
  async start(banned: string[], announce: boolean): Promise<void> {
    const { key, task, fed } = this.record
    const { store, dispatcher } = this.#context
    if (this.#share) {
      await this.#share.reset()
    } else {
      const [{ inputs, results }] = await Promise.all([store.layout(key), fed > 0 && this.checkpoints.load()])
      if (!this.live || this.#ending) return
      this.#schedule()
      for (const span of unanswered(task.range ? [{ start: 0, count: fed, bytes: 0 }] : inputs, results)) {
        dispatcher.tell({ type: 'InputsAdded', job: key, ...span })
      }
    }
    if (announce) this.announce()
    this.workersChanged()
    await Promise.all(banned.map((volunteer) => this.recall(volunteer)))
    await this.adopt(this.record)
  }

  /** Takes in the store's copy of the record, unless it is an older one. There is none of a job that has been deleted. */
  async adopt(stored: JobRecord | undefined): Promise<void> {
    const { record } = this
    // Writes that were under way when it halted may still have been stored.
    if (this.halted && stored?.key === record.key && stored.revision > record.revision) Object.assign(record, stored)
    if (!this.live || this.#ending || (stored?.key === record.key && stored.revision < record.revision)) return
    if (stored?.key !== record.key) return this.#close(undefined)
    if (stored.state !== 'running') return this.#close(stored)
    const changed = stored.revision > record.revision || stored.claimed !== record.claimed
    this.#meter.add(Math.max(0, stored.done - record.done))
    Object.assign(record, stored)
    if (changed) this.touch()
    if (record.done === record.total && this.#recalls === 0) await this.end('done')
    else this.#review()
  }

  announce(): void {
    this.#report('job-submitted', 'info', `started: ${this.record.name}.`)
  }

  async refresh(): Promise<void> {
    await this.adopt(await this.#context.store.findJob(this.record.id))
  }

  /** Two scripts may feed one job at once, so feeds take turns. */
  feed(feed: Params<'feed'>): Promise<void> {
    const fed = this.#feeding.then(() => this.#feed(feed))
    this.#feeding = fed.catch(() => {})
    return fed
  }

  /** How many inputs the job has room for, from a sender that has given it `sent`. */
  room(sent: number): number {
    const { key, fed, done, total, claimed } = this.record
    if (sent < fed || fed === total) return Math.max(fed - sent, 1)
    const { scheduler } = this.#context.dispatcher
    const fitting = Math.max(AHEAD_BYTES / (this.#bytesEach || Number.POSITIVE_INFINITY), 2 * scheduler.totalSlots, 1)
    const wanted = Math.min(scheduler.appetite(key) + 2 * claimed, Math.ceil(fitting))
    const room = wanted - (fed - done)
    // Waiting for a quarter of the window keeps feeds few and large.
    return room >= wanted / 4 ? room : 0
  }

  readInputs(span: Span): Promise<Uint8Array> {
    return this.record.task.range ? Promise.resolve(NO_BYTES) : this.#context.inputs.read(this.record.key, span)
  }

  async commit({
    start,
    count,
    results,
    failures,
    credits,
    uncheckedFrom,
  }: Instruction & { type: 'Commit' }): Promise<void> {
    const { store, dispatcher } = this.#context
    const { key } = this.record
    const body = failures === 0 ? results : await this.failures.makeReadable(start, scanPack(results, count))
    // The job may have ended meanwhile, and another run of it be under way.
    if (!this.live || this.#ending) return
    const canWait = dispatcher.scheduler.leasedInputs(key) > 0 && body.length < LIMITS.batchInputBytes
    const [master, epoch] = [this.#context.membership?.id, this.#share?.epoch]
    const stored = store.addResults(key, { start, count, body, failures, credits, uncheckedFrom, master }, canWait)
    this.#review()
    const record = await stored
    if (record) return this.adopt(record)
    // Another master has taken these inputs over, and may have taken more.
    if (this.live && !this.#ending && epoch === this.#share?.epoch) await this.#share?.reset()
  }

  /** Takes back the results that rest on a liar's word alone, and has their inputs run again. */
  async recall(volunteer: string): Promise<void> {
    if (this.record.policy.verify !== 'adaptive' || this.#ending) return
    const { key } = this.record
    this.#recalls++
    const { spans, record } = await this.#context.store.recallResults(key, volunteer)
    this.#recalls--
    for (const { start, count } of this.#share ? [] : spans) {
      this.#context.dispatcher.tell({ type: 'InputsAdded', job: key, start, count, bytes: count * this.#bytesEach })
    }
    await this.adopt(record)
  }

  async fail({ index, failure }: Instruction & { type: 'FailJob' }): Promise<void> {
    await this.end('failed', await this.failures.fatal(index, failure))
  }

  /** The first ending wins. Readers learn of it only once it, and every result before it, is in the store. */
  end(state: Exclude<JobInfo['state'], 'running'>, error?: JobRecord['error']): Promise<void> {
    if (!this.live) return Promise.resolve()
    this.#ending ??= (async () => {
      const ending = { state, error, endedAt: Date.now() }
      this.#context.dispatcher.tell({ type: 'JobEnded', job: this.record.key })
      const { first, record } = await this.#context.store.endJob(this.record.key, ending)
      if (record?.state === 'running') {
        // Another master has just taken some results back.
        this.#ending = undefined
        Object.assign(this.record, record)
        return this.#share?.reset()
      }
      if (!first) return this.#close(record)
      if (error) this.#report('job-failed', 'error', `failed at input ${error.index}: ${error.name}: ${error.message}`)
      else if (state === 'done')
        this.#report('job-finished', 'info', `finished: ${plural(this.record.done, 'result')}.`)
      else this.#report('job-cancelled', 'info', 'was cancelled.')
      this.#close(record)
    })().catch((thrown) => this.halt(thrown))
    return this.#ending
  }

  halt(error: unknown): void {
    if (!this.live) return
    this.halted = coded(error)
    this.#report(undefined, 'error', `has halted. ${this.halted.message}`)
    this.#close(this.record)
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
  workersChanged(starved: boolean = this.#starved): void {
    this.#starved = starved
    if (this.#share) this.#share.starvedSinceMs = starved ? (this.#share.starvedSinceMs ?? Date.now()) : undefined
    this.#review()
    const waiting = this.#waiting()
    if (waiting && waiting !== this.#reportedWait) this.#report('job-waiting', 'warn', `is held up. ${waiting}`)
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
    const rate = this.live ? this.#meter.rate(20) : 0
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

  #waiting(): string | undefined {
    const { key, policy } = this.record
    if (!this.live || this.#ending) return undefined
    if (this.#context.dispatcher.scheduler.countWorkers(key, 1) > 0) {
      const needs =
        policy.verify === 'none'
          ? 'confirm a failure'
          : `make a quorum of ${policy.verify === 'adaptive' ? 2 : policy.verify.quorum}`
      return this.#starved
        ? `Waiting for more volunteers, to ${needs}. A worker with the token would do alone.`
        : undefined
    }
    if (this.record.claimed > 0 || this.#context.membership?.others.some(({ slots }) => slots > 0)) return undefined
    if (this.#context.dispatcher.scheduler.hasOutdatedWorker(key))
      return 'Waiting for a worker with a newer manyhands: those here are too old for this task. Upgrade one, or reload its page.'
    const picky = policy.where.kind || policy.where.tags?.length
    return picky ? `Waiting for a worker that matches ${JSON.stringify(policy.where)}.` : 'Waiting for workers.'
  }

  #report(event: LogLine['event'], level: LogLine['level'], news: string): void {
    const { id } = this.record
    this.#context.log.write({ event, level, job: id, text: `Job ${id} ${news}` })
  }

  async #feed(feed: Params<'feed'>): Promise<void> {
    const { record } = this
    const { store, dispatcher, inputs } = this.#context
    if (this.#share && feed.start !== record.fed) await this.refresh()
    const chunk = await newInputs(record, inputs, feed)
    if (!chunk) return
    if (!this.live) throw this.halted ?? new ManyhandsError('cancelled', `Job "${record.id}" has ended.`)
    const { start, pack } = chunk
    const { count, bytes: body } = pack
    const stored = await store.addInputs(record.key, { start, count, body }, feed.last)
    // The same inputs have come in through another master, and are checked against these.
    if (!stored) return this.refresh().then(() => this.#feed(feed))
    inputs.remember(record.key, chunk)
    if (count > 0) this.#bytesEach = body.length / count
    if (!this.#share) dispatcher.tell({ type: 'InputsAdded', job: record.key, start, count, bytes: body.length })
    await this.adopt(stored)
  }

  #schedule(): void {
    const { key, policy, task, assetBytes, fileBytes = 0, edition = FIRST_EDITION } = this.record
    const job = { key, policy, timeoutMs: task.timeoutMs, assetBytes, fileBytes, edition }
    this.#starved = false
    this.#context.dispatcher.tell({ type: 'JobStarted', job })
  }

  #review(): void {
    if (!this.live || this.#ending) return
    this.#share
      ?.review(this.record.revision, () => this.checkpoints.load())
      .then(
        (claimed) => claimed && this.#review(),
        (error) => this.halt(error),
      )
  }

  #close(stored: JobRecord | undefined): void {
    Object.assign(this.record, stored ?? { state: 'cancelled' })
    this.#context.dispatcher.tell({ type: 'JobEnded', job: this.record.key })
    this.#context.onEnd(this)
    this.touch()
  }
}
