import { concat, NO_BYTES } from '../../shared/bytes.ts'
import { coded, ManyhandsError } from '../../shared/errors.ts'
import { MiB } from '../../shared/limits.ts'
import type { Params } from '../../shared/protocol/messages.ts'
import type { JobInfo } from '../../shared/protocol/records.ts'
import { scanPack } from '../../shared/values/scan.ts'
import { codeFor } from '../assets/first-edition.ts'
import type { Instruction, Span } from '../scheduler/events.ts'
import type { Checkpoint, JobRecord, NewResults, Store } from '../store/store.ts'
import { type Author, Checkpoints } from './checkpoints.ts'
import type { InputReader } from './input-reader.ts'
import type { InputSource, SourcedJob } from './input-source.ts'
import { newInputs } from './intake.ts'
import { ResultWriter } from './result-writer.ts'
import { type Batch, type Recipient, Run, type RunContext } from './run.ts'

/** What every job shares. */
export interface JobContext extends RunContext {
  store: Store
  inputs: InputReader
  openSource(job: SourcedJob): InputSource
  onEnd(run: JobRun): void
}

/** Back-pressure on a submitter: once every slot has inputs, no more than this is taken ahead of the results. */
const AHEAD_BYTES = 64 * MiB

/** One job on the master: its record, kept in step with the store and the scheduler. */
export class JobRun extends Run {
  readonly #context: JobContext
  readonly #checkpoints: Checkpoints
  readonly #results: ResultWriter
  readonly #source: InputSource
  #feeding: Promise<unknown> = Promise.resolve()
  #ending: Promise<void> | undefined
  #bytesEach = 0
  #recalls = 0

  constructor(record: JobRecord, context: JobContext) {
    const { store, dispatcher, backlog } = context
    super(record, context, () => store.readAsset(record.map))
    this.#context = context
    this.#checkpoints = new Checkpoints(store, record)
    this.#results = new ResultWriter(backlog, (results) => this.#store(results))
    this.#source = context.openSource({
      record,
      isOpen: () => this.#isOpen,
      reschedule: () => {
        dispatcher.tell({ type: 'JobEnded', job: record.key })
        void this.#results.discard()
        this.schedule()
      },
      loadCheckpoints: () => this.#checkpoints.load(),
      halt: (error) => this.halt(error),
    })
  }

  /** `banned` are the volunteers whose unchecked results are to be computed again. */
  async start(banned: string[], announce: boolean): Promise<void> {
    await this.#source.restart()
    if (!this.#isOpen) return
    if (announce) this.announce()
    this.workersChanged()
    await Promise.all(banned.map((volunteer) => this.recall(volunteer)))
    await this.adopt(this.record)
  }

  /** Takes in the store's copy of the record, unless it is an older one. `undefined` means that the job has been deleted. */
  async adopt(stored: JobRecord | undefined): Promise<void> {
    const { record } = this
    // Writes that were under way when it halted may still have been stored.
    if (this.halted && stored?.key === record.key && stored.revision > record.revision) Object.assign(record, stored)
    if (!this.#isOpen || (stored?.key === record.key && stored.revision < record.revision)) return
    if (stored?.key !== record.key) return this.#close(undefined)
    if (stored.state !== 'running') return this.#close(stored)
    const changed = stored.revision > record.revision || stored.claimed !== record.claimed
    this.meter.add(Math.max(0, stored.done - record.done))
    Object.assign(record, stored)
    if (changed) this.touch()
    if (record.done === record.total && this.#recalls === 0) await this.end('done')
    else this.#source.reconcile(this.starved)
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

  batchFor(span: Span, { volunteer, peer }: Recipient): Batch | Promise<Batch> {
    const { key: job, task } = this.record
    const batch = (inputs: Uint8Array, checkpoint: Checkpoint | undefined): Batch => ({
      job,
      task: { ...task, code: codeFor(peer.edition, task, false) },
      start: span.start,
      count: span.count,
      resumed: checkpoint && { index: checkpoint.index, bytes: checkpoint.body.length },
      body: checkpoint ? concat([inputs, checkpoint.body]) : inputs,
    })
    if (task.range && !this.#checkpoints.any) return batch(NO_BYTES, undefined)
    const inputs = task.range ? NO_BYTES : this.#context.inputs.read(job, span)
    return Promise.all([inputs, this.#checkpoints.find(span, volunteer)]).then((parts) => batch(...parts))
  }

  asset(hash: string): Promise<Uint8Array | undefined> {
    return this.#context.assets.serve(this.record.task, hash)
  }

  saveCheckpoint(lease: Span, index: number, author: Author, body: Uint8Array): void {
    const { backlog } = this.#context
    if (backlog.full) return
    backlog.during(body, this.#checkpoints.save(lease, index, author, body)).catch((error) => this.halt(error))
  }

  commit(commit: Instruction & { type: 'Commit' }): void | Promise<void> {
    const { start, count, results, failures, credits, uncheckedFrom } = commit
    const accept = (body: Uint8Array): void => {
      // The job may have ended meanwhile, and another run of it be under way.
      if (!this.#isOpen) {
        this.#context.backlog.remove(0)
        return
      }
      const moreToCome = this.#context.dispatcher.scheduler.leasedInputs(this.record.key) > 0
      this.#results.add({ start, count, body, failures, credits, uncheckedFrom }, moreToCome)
      this.#source.reconcile(this.starved)
    }
    return failures === 0 ? accept(results) : this.failures.makeReadable(start, scanPack(results, count)).then(accept)
  }

  /** Resolves once the results so far are in the store. */
  flush(): Promise<void> {
    return this.#results.flush()
  }

  /** Takes back the results that rest on a liar's word alone, and has their inputs run again. */
  override async recall(volunteer: string): Promise<void> {
    if (this.record.policy.verify !== 'adaptive' || this.#ending) return
    const { key } = this.record
    this.#recalls++
    await this.#results.flush()
    const { spans, record } = await this.#context.store.recallResults(key, volunteer)
    this.#recalls--
    this.#source.added(spans.map(({ start, count }) => ({ start, count, bytes: count * this.#bytesEach })))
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
      // Cancelling does not wait for a store that is far behind.
      await (state === 'cancelled' ? this.#results.discard(true) : this.#results.flush())
      const { first, record } = await this.#context.store.endJob(this.record.key, ending)
      if (record?.state === 'running') {
        // Another master has just taken some results back.
        this.#ending = undefined
        Object.assign(this.record, record)
        return this.#source.restart()
      }
      if (!first) return this.#close(record)
      this.reportEnd(state, error)
      this.#close(record)
    })().catch((thrown) => this.halt(thrown))
    return this.#ending
  }

  halt(error: unknown): void {
    if (!this.live) return
    this.halted = coded(error)
    this.report(undefined, 'error', `has halted. ${this.halted.message}`)
    this.#close(this.record)
  }

  override workersChanged(starved: boolean = this.starved): void {
    super.workersChanged(starved)
    this.#source.reconcile(starved)
  }

  protected override get busyElsewhere(): boolean {
    return this.#source.busyElsewhere
  }

  protected override get ending(): boolean {
    return this.#ending !== undefined
  }

  get #isOpen(): boolean {
    return this.live && !this.#ending
  }

  /** Awaiting `adopt` here would deadlock: it may end the job, which flushes this write. */
  async #store(results: NewResults): Promise<void> {
    const halt = (error: unknown): undefined => void this.halt(error)
    const record = await this.#source.storeResults({ ...results, dropsInputs: this.record.dropsInputs }).catch(halt)
    if (record) this.adopt(record).catch(halt)
  }

  async #feed(feed: Params<'feed'>): Promise<void> {
    const { record } = this
    const { store, inputs } = this.#context
    // On a shared store, the inputs between may have come through another master.
    if (feed.start > record.fed) await this.refresh()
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
    this.#source.added([{ start, count, bytes: body.length }])
    await this.adopt(stored)
  }

  #close(stored: JobRecord | undefined): void {
    Object.assign(this.record, stored ?? { state: 'cancelled' })
    void this.#results.discard()
    this.#context.dispatcher.tell({ type: 'JobEnded', job: this.record.key })
    this.#context.onEnd(this)
    this.touch()
  }
}
