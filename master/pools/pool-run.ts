import { concat } from '../../shared/bytes.ts'
import { coded, ManyhandsError } from '../../shared/errors.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import { FIRST_EDITION } from '../../shared/protocol/editions.ts'
import type { Params, Reply } from '../../shared/protocol/messages.ts'
import type { JobInfo } from '../../shared/protocol/records.ts'
import type { Signal } from '../../shared/signals.ts'
import { Changes } from '../../shared/time.ts'
import { scanPack } from '../../shared/values/scan.ts'
import { codeFor } from '../assets/first-edition.ts'
import { type Author, mayResumeFrom } from '../jobs/checkpoints.ts'
import { type Batch, type Recipient, Run, type RunContext } from '../jobs/run.ts'
import type { Instruction, Span } from '../scheduler/events.ts'
import type { Checkpoint, JobRecord } from '../store/store.ts'
import { realmOfRound } from './keys.ts'
import { PoolInputs } from './pool-inputs.ts'

interface Unread extends Span {
  body: Uint8Array
  weight: number
}

const PULL_BYTES = 4 * MiB
/** The checkpoints of one pool, in all. */
const CHECKPOINT_BYTES = 16 * LIMITS.checkpointBytes
/** By this time a batch that holds a withdrawn input has ended by itself, unless that input is what holds it up. */
const WITHDRAWAL_MS = LIMITS.batchBudgetMs + 100

/** A pool on the master. It is scheduled as a job is, but keeps all in memory: its script has the inputs, and sends them again if need be. */
export class PoolRun extends Run {
  readonly #context: RunContext
  readonly #assets: Map<string, Uint8Array>
  readonly #onEnd: () => void
  readonly #inputs = new PoolInputs()
  readonly #news = new Changes()
  /** Results that the script has not acknowledged. `#cursor` counts those that it has. */
  readonly #unread: Unread[] = []
  #cursor = 0
  #toldReserve = 0
  /** By the scheduler's index of their inputs. */
  readonly #checkpoints = new Map<number, Checkpoint>()
  #checkpointBytes = 0
  readonly #withdrawals = new Set<NodeJS.Timeout>()

  constructor(record: JobRecord, assets: Map<string, Uint8Array>, context: RunContext, onEnd: () => void) {
    super(record, context, async () => assets.get(record.map))
    this.#context = context
    this.#assets = assets
    this.#onEnd = onEnd
  }

  get capacity(): { slots: number; reserve: number } {
    const { scheduler } = this.#context.dispatcher
    return { slots: scheduler.totalSlots, reserve: scheduler.reserve(this.record.key) }
  }

  start(): void {
    this.schedule()
    this.#toldReserve = this.capacity.reserve
    this.announce()
    this.workersChanged()
  }

  push(push: Params<'push'>): void {
    this.#checkLive()
    const added = this.#inputs.add(push)
    if (!added) return
    const { start, count, round, body, sharedBytes } = push
    this.record.fed += count
    const bytes = body.length - sharedBytes
    this.#context.dispatcher.tell({ type: 'InputsAdded', job: this.record.key, start, count, bytes, round, ...added })
  }

  async pull({ cursor, logCursor }: Params<'pull'>, signal: Signal | undefined): Promise<Reply<'pull'>> {
    this.#forget(cursor - this.#cursor)
    const hasNews = (): boolean => this.#unread.length > 0 || this.log.cursor !== logCursor
    await this.#news.until(() => hasNews() || !this.live || this.capacity.reserve > 2 * this.#toldReserve, signal)
    if (!hasNews()) this.#checkLive()
    let bytes = 0
    const sent = this.#unread.filter(({ weight }) => {
      bytes += weight
      return bytes - weight < PULL_BYTES
    })
    const { capacity } = this
    this.#toldReserve = capacity.reserve
    return {
      spans: sent.map(({ start, count }) => ({ start, count })),
      cursor: this.#cursor + sent.length,
      logs: this.log.since(logCursor),
      logCursor: this.log.cursor,
      ...capacity,
      body: concat(sent.map(({ body }) => body)),
    }
  }

  withdraw({ spans, round }: Params<'withdraw'>): void {
    const tell = (force: boolean): void => {
      for (const span of spans.filter((each) => this.#inputs.has(each)))
        this.#context.dispatcher.tell({ type: 'InputsWithdrawn', job: this.record.key, ...span, force })
    }
    // Only the batch of a single input holds other callers' work.
    tell(round !== undefined || spans.some(({ count }) => count > 1))
    if (round !== undefined) this.#inputs.endRound(round)
    if (!this.live || !spans.some((span) => this.#inputs.has(span))) return
    const timer = setTimeout(() => this.#withdrawals.delete(timer) && tell(true), WITHDRAWAL_MS)
    this.#withdrawals.add(timer)
  }

  batchFor(span: Span, { volunteer, peer }: Recipient): Batch {
    const { key, task: own, policy } = this.record
    const { round, body } = this.#inputs.read(span)
    const saved = [...this.#checkpoints].find(([index]) => index >= span.start && index < span.start + span.count)?.[1]
    const checkpoint = saved && mayResumeFrom(saved, policy, volunteer) ? saved : undefined
    const resumed = checkpoint && { index: checkpoint.index, bytes: checkpoint.body.length }
    const task = { ...own, code: codeFor(peer.edition, own, false) }
    const batch = { job: key, task, start: this.positionOf(span.start), count: span.count, resumed }
    const inputs = checkpoint ? concat([body, checkpoint.body]) : body
    if (round.number === 0) return { ...batch, body: inputs }

    const [seed, shared] = [`${task.seed}/${round.number}`, round.shared?.hash]
    if (peer.edition === FIRST_EDITION)
      return {
        ...batch,
        job: realmOfRound(key, round.number),
        task: { ...task, seed, shared: shared ?? task.shared },
        body: inputs,
      }
    const fits = round.shared && round.shared.bytes.length <= LIMITS.inlineSharedBytes && !round.sentTo.has(peer)
    const inline = fits ? round.shared?.bytes : undefined
    round.sentTo.add(peer)
    return {
      ...batch,
      round: { seed, shared, sharedBytes: inline?.length ?? 0 },
      body: inline ? concat([inline, inputs]) : inputs,
    }
  }

  async asset(hash: string): Promise<Uint8Array | undefined> {
    const load = async (wanted: string): Promise<Uint8Array | undefined> => this.#assets.get(wanted)
    return this.#inputs.sharedValue(hash) ?? this.#context.assets.serve(this.record.task, hash, { load })
  }

  override positionOf(index: number): number {
    return this.#inputs.positionOf(index)
  }

  saveCheckpoint(lease: Span, position: number, { volunteer, trusted }: Author, body: Uint8Array): void {
    this.#dropCheckpoints(lease)
    if (this.#checkpointBytes + body.length > CHECKPOINT_BYTES) return
    this.#checkpointBytes += body.length
    const checkpoint = { index: position, author: trusted ? undefined : volunteer, body: body.slice() }
    this.#checkpoints.set(lease.start + position - this.positionOf(lease.start), checkpoint)
  }

  commit({ start, count, results, failures, credits }: Instruction & { type: 'Commit' }): void | Promise<void> {
    const position = this.positionOf(start)
    this.withdrawn({ start, count })
    this.#context.volunteers.credit(credits)
    const accept = (body: Uint8Array): void => {
      this.#deliver({ start, count }, body, failures)
      if (this.record.done === this.record.total) this.#finish('done')
    }
    return failures === 0
      ? accept(results)
      : this.failures.makeReadable(position, scanPack(results, count)).then(accept)
  }

  override withdrawn(span: Span): void {
    this.#inputs.settle(span)
    this.#dropCheckpoints(span)
  }

  /** The script gets the failure as its input's result. */
  async fail({ index, failure }: Instruction & { type: 'FailJob' }): Promise<void> {
    const body = await this.failures.makeReadable(this.positionOf(index), scanPack(failure, 1))
    this.#deliver({ start: index, count: 1 }, body, 1)
    this.record.error = this.failures.first.at(-1)
    this.#finish('failed')
  }

  async end(state: 'cancelled'): Promise<void> {
    this.#finish(state)
  }

  halt(error: unknown): void {
    this.halted ??= coded(error)
    this.close('cancelled')
  }

  /** Its script wants nothing more of it, or has gone. */
  close(state: 'done' | 'cancelled'): void {
    this.#finish(state)
    this.#forget(this.#unread.length)
  }

  override touch(): void {
    super.touch()
    this.#news.notify()
  }

  #deliver(span: Span, body: Uint8Array, failures: number): void {
    const { backlog } = this.#context
    if (!this.live) {
      backlog.remove(0)
      return
    }
    this.#unread.push({ ...span, body, weight: backlog.add(body) })
    this.record.done += span.count
    this.record.failed += failures
    this.meter.add(span.count)
    this.touch()
  }

  #forget(count: number): void {
    const read = this.#unread.splice(0, count)
    this.#cursor += read.length
    if (read.length > 0) this.#context.backlog.remove(read.reduce((sum, { weight }) => sum + weight, 0))
  }

  #dropCheckpoints({ start, count }: Span): void {
    for (const [index, { body }] of this.#checkpoints) {
      if (index < start || index >= start + count) continue
      this.#checkpointBytes -= body.length
      this.#checkpoints.delete(index)
    }
  }

  #checkLive(): void {
    if (this.live) return
    const { id, total } = this.record
    throw (
      this.halted ?? new ManyhandsError('cancelled', `${total === undefined ? 'Pool' : 'Job'} "${id}" was cancelled.`)
    )
  }

  #finish(state: Exclude<JobInfo['state'], 'running'>): void {
    if (this.record.state !== 'running') return
    Object.assign(this.record, { state, endedAt: Date.now() })
    for (const timer of this.#withdrawals) clearTimeout(timer)
    this.#context.dispatcher.tell({ type: 'JobEnded', job: this.record.key })
    this.reportEnd(state, this.record.error)
    this.#onEnd()
    this.touch()
  }
}
