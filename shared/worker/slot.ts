import { concat, NO_BYTES } from '../bytes.ts'
import { Failure, hasCode, messageOf } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import type { Notice } from '../protocol/messages.ts'
import type { BlockPlace, Note, Output, Run, Sandbox, SandboxFactory } from '../sandbox/contract.ts'
import { timeoutFailure } from '../sandbox/failures.ts'
import { Cancellation, onAbort } from '../signals.ts'
import { Stopwatch } from '../time.ts'
import { encodeFailure } from '../values/writer.ts'
import { afterWaking, timeAsleep, wakingMs } from '../waking.ts'
import type { Floor } from './floor.ts'
import type { Materials } from './materials.ts'
import { isCall } from './materials.ts'

/** A batch, with all that is needed to run it. */
export interface Work {
  batch: Notice<'batch'>
  materials: Materials
  /** No input but the first starts after this long. */
  budgetMs: number
  /** Aborts when nobody wants the results any more. */
  signal: Cancellation
  onNote(note: Note): void
}

export interface Finished extends Output {
  busyMs: number
}

/** The sandbox was lost while it ran the input at `index` or, unless the run was traced, one after it. */
interface Death {
  index: number
  failure: Failure
}

/** A batch this small is of slow inputs, beside which a note for each costs nothing. */
const ALWAYS_TRACED = 4
/** For a sandbox to start and take in `shared`, neither of which counts against a task's timeout. */
const SET_UP_MS = 60_000
/** More than a slot's realms ask for, even with those that have just been unloaded. */
const MOST_READS = 4 * LIMITS.loadedJobs * LIMITS.blocksInFlight
const MOST_FAILED_STARTS = 3
const NOTHING: Output = { count: 0, body: NO_BYTES }

/** One core's worth of work: it owns a sandbox, replaces it when it dies, and finds the input that killed it. */
export class Slot {
  readonly #createSandbox: SandboxFactory
  readonly #floor: Floor
  readonly #onBroken: (error: unknown) => void
  #failedStarts = 0
  #sandbox: Sandbox | undefined
  /** The jobs in the sandbox, least recently used first, each with the seed of the round whose `shared` it has. */
  readonly #loaded = new Map<number, string | undefined>()
  readonly #gpuJobs = new Set<number>()
  /** The time in which some block of a file was on its way, which does not count against a task's timeout. */
  readonly #waiting = new Stopwatch(wakingMs)
  /** Hands back the batch that is running, if it is of this job. */
  #abandon: (job: number) => void = () => {}
  #onNote: (note: Note) => void = () => {}
  #busyMs = 0

  /** `onBroken` is told when sandboxes have failed to start several times in a row. */
  constructor(createSandbox: SandboxFactory, floor: Floor, onBroken: (error: unknown) => void) {
    this.#onBroken = onBroken
    this.#floor = floor
    this.#createSandbox = createSandbox
  }

  /** Starts the sandbox ahead of its first batch. */
  warm(): Promise<void> {
    return this.#open().ready
  }

  /** Never rejects: an input that takes the sandbox down gets a failure as its result. */
  async run(work: Work): Promise<Finished> {
    this.#busyMs = 0
    // Most batches end within their budget, and waiting for that is cheaper than starting a new sandbox.
    let grace: ReturnType<typeof setTimeout> | undefined
    const unlisten = onAbort(work.signal, () => {
      grace = setTimeout(() => void this.kill(), LIMITS.batchBudgetMs)
    })
    const output = await this.#narrow(work, work.batch.count, work.batch.count <= ALWAYS_TRACED, true)
    unlisten()
    clearTimeout(grace)
    return { ...output, busyMs: this.#busyMs }
  }

  /** Their answers come as notes. What is returned is the failure of the call that was running, if the batch broke off. */
  async runCalls(work: Omit<Work, 'signal'>): Promise<Output> {
    const outcome = await this.#floor.take(false, () =>
      this.#attempt({ ...work, signal: new Cancellation() }, work.batch.count, true),
    )
    return 'failure' in outcome ? { count: 1, body: encodeFailure(outcome.failure) } : outcome
  }

  interrupt(job: number, index: number): void {
    if (this.#loaded.has(job)) this.#sandbox?.interrupt(job, index)
  }

  unload(job: number): void {
    this.#gpuJobs.delete(job)
    if (this.#loaded.delete(job)) this.#sandbox?.unload(job)
  }

  unloadGpu(): void {
    for (const job of this.#gpuJobs) this.unload(job)
  }

  unloadAll(): void {
    for (const job of this.#loaded.keys()) this.unload(job)
  }

  async kill(): Promise<void> {
    const sandbox = this.#sandbox
    this.#sandbox = undefined
    this.#loaded.clear()
    this.#gpuJobs.clear()
    await sandbox?.kill()
  }

  async #narrow(work: Work, count: number, traced: boolean, first: boolean): Promise<Output> {
    const alone = !first && this.#open().sharesFate
    const outcome = await this.#floor.take(alone, async () =>
      work.signal.aborted ? NOTHING : this.#attempt(work, count, traced),
    )
    if (!('failure' in outcome))
      return outcome.needsTracing && !traced ? this.#narrow(work, count, true, first) : outcome
    if (work.signal.aborted) return NOTHING
    // A first crash may be the doing of another job in the sandbox, or of something outside it.
    if (!traced || (first && outcome.failure.code === 'crashed')) return this.#narrow(work, count, true, false)
    // The results ahead of the guilty input died with the sandbox. Their console lines have been sent already.
    const ahead = outcome.index - work.batch.start
    const before = ahead > 0 ? await this.#narrow({ ...work, onNote: () => {} }, ahead, true, false) : NOTHING
    if (before.count < ahead) return before
    return { count: ahead + 1, body: concat([before.body, encodeFailure(outcome.failure)]) }
  }

  async #attempt(work: Work, count: number, traced: boolean): Promise<Output | Death> {
    const { job, task, start, resumed } = work.batch
    const { budgetMs } = work
    // The sandbox has the same clock. A call that it has not begun by then can safely be given to another.
    const untilMs = isCall(work.batch) ? Date.now() + budgetMs : undefined
    let index = start
    let overran = false
    const overrun = (): void => {
      overran = true
      void this.kill()
    }
    let stopWatchdog = (): void => {}
    const allow = (ms: number): void => {
      stopWatchdog()
      const waitedMs = this.#waiting.ms
      const expire = (): void => (this.#waiting.ms > waitedMs ? allow(this.#waiting.ms - waitedMs) : overrun())
      stopWatchdog = afterWaking(ms, expire)
    }
    allow(SET_UP_MS)
    let abandoned = false
    this.#abandon = (failed) => {
      abandoned ||= failed === job
      if (abandoned) void this.kill()
    }
    let starts = 0
    this.#onNote = (note) => {
      if (note.type === 'read') return void this.#read(work, note)
      if (note.type !== 'started') return work.onNote(note)
      // One note for the task's own code, then one an input: a task that forges more buys no time with them.
      if (++starts > count + 1 || !(note.index >= index && note.index < start + count)) return
      index = note.index
      // An input starts within the budget or not at all, so by this time the one that is running has had its share.
      allow(task.timeoutMs + LIMITS.batchBudgetMs)
    }
    try {
      if (!(await this.#started())) return NOTHING
      const sandbox = await this.#load(work)
      if (untilMs !== undefined) stopWatchdog()
      const startedMs = wakingMs()
      const asleepMs = timeAsleep()
      const { lateMs, lateAt, ...output } = await sandbox.run({
        job,
        start,
        count,
        traced,
        budgetMs,
        untilMs,
        resumed,
        ...this.#withRound(work),
      })
      this.#busyMs += wakingMs() - startedMs
      if (!lateMs || lateMs - asleepMs() <= task.timeoutMs) return output
      const failure = encodeFailure(timeoutFailure(task.timeoutMs))
      return { ...output, body: concat([output.body.subarray(0, lateAt), failure]) }
    } catch (error) {
      void this.kill()
      if (abandoned || hasCode(error, 'no-node')) return NOTHING
      return { index, failure: overran ? timeoutFailure(task.timeoutMs) : new Failure('crashed', messageOf(error)) }
    } finally {
      stopWatchdog()
      this.#onNote = () => {}
      this.#abandon = () => {}
    }
  }

  /** A sandbox that does not start is no fault of an input. */
  async #started(): Promise<boolean> {
    const sandbox = this.#open()
    try {
      await sandbox.ready
      this.#failedStarts = 0
    } catch (error) {
      if (sandbox !== this.#sandbox) return false
      void this.kill()
      if (++this.#failedStarts >= MOST_FAILED_STARTS) this.#onBroken(error)
    }
    return sandbox === this.#sandbox
  }

  /** The block may arrive after its batch has ended. The realm then keeps it for the next. */
  async #read({ batch: { job }, materials }: Work, { file, block }: BlockPlace): Promise<void> {
    const sandbox = this.#sandbox
    this.#waiting.start()
    try {
      if (this.#waiting.running > MOST_READS) throw new RangeError('The slot has too many reads under way.')
      const bytes = await materials.readBlock({ file, block })
      if (sandbox === this.#sandbox && this.#loaded.has(job)) sandbox?.deliver(job, { file, block }, bytes)
    } catch {
      // The job has ended or the master has gone, which is no fault of an input. The realm would wait for ever.
      if (sandbox !== this.#sandbox) return
      this.#abandon(job)
      this.unload(job)
    } finally {
      this.#waiting.stop()
    }
  }

  async #load({ batch: { job, task }, materials: { code, manifest, shared } }: Work): Promise<Sandbox> {
    const sandbox = this.#open()
    const round = this.#loaded.get(job)
    const present = this.#loaded.delete(job)
    for (const oldest of this.#loaded.keys()) if (this.#loaded.size >= LIMITS.loadedJobs) this.unload(oldest)
    this.#loaded.set(job, round)
    const { seed, timeoutMs, range, gpu } = task
    if (gpu) this.#gpuJobs.add(job)
    if (!present)
      await sandbox.load(
        {
          job,
          service: isCall({ job }),
          seed,
          timeoutMs,
          range,
          gpu,
          codeBytes: code.length,
          manifestBytes: manifest.length,
          body: manifest.length > 0 ? concat([code, manifest]) : code,
        },
        shared,
      )
    return sandbox
  }

  /** A round's `shared` goes ahead of the inputs, unless the realm has it from the last run. */
  #withRound({ batch: { job, round, body }, materials }: Work): Pick<Run, 'round' | 'body'> {
    if (!round?.shared) return { round: round && { seed: round.seed }, body }
    const shared = this.#loaded.get(job) === round.seed ? NO_BYTES : materials.roundShared
    if (this.#loaded.has(job)) this.#loaded.set(job, round.seed)
    return {
      round: { seed: round.seed, sharedBytes: shared.length },
      body: shared.length > 0 ? concat([shared, body]) : body,
    }
  }

  #open(): Sandbox {
    this.#sandbox ??= this.#createSandbox((note) => this.#onNote(note))
    return this.#sandbox
  }
}
