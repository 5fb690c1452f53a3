import { NO_BYTES } from '../bytes.ts'
import { Failure, ManyhandsError } from '../errors.ts'
import { LIMITS, MiB } from '../limits.ts'
import type { LogLevel } from '../protocol/records.ts'
import { RateLimit } from '../time.ts'
import { decodeValue, PackReader } from '../values/reader.ts'
import { encodeValue, PackWriter } from '../values/writer.ts'
import { createConsole } from './console.ts'
import {
  type BlockPlace,
  type Load,
  type Note,
  type Output,
  RUNNER_MARK,
  type Run,
  type Runner,
  type RunnerHost,
  TASK_FILE,
} from './contract.ts'
import { type Clock, EventLoop, type Fault, TOP_LEVEL } from './event-loop.ts'
import { failureFrom, timeoutFailure } from './failures.ts'
import { TaskFiles } from './files.ts'
import { sealRealm } from './globals.ts'
import { checkPicture, shrunk } from './preview.ts'
import { SeededRandom } from './random.ts'
import { DeployedService } from './service.ts'
import { structuredCloneWith } from './structured-clone.ts'
import { timerGlobals } from './timers.ts'
import { installWebPlatform } from './web/install.ts'
import type { Natives } from './web/platform.ts'

/** A platform's own way to run a task's code, where `eval` would leave its frames without places. */
export interface Evaluator {
  evaluate(expression: string): unknown
  /** Puts `file` in the frames of that code. */
  restack(stack: string, file: string): string
}

/** What a realm needs from its platform. None of it is ever within a task's reach. */
export interface RealmHost extends Clock {
  note(note: Note): void
  now(): number
  /** Empties the buffer behind `bytes`, as transferring it would. */
  detach(bytes: Uint8Array): void
  natives: Natives
  evaluator?: Evaluator | undefined
  /** It has a page to show previews on. */
  showsPreviews?: boolean
}

type Lateness = Pick<Output, 'lateMs' | 'lateAt'>
type Task = (input: unknown, ctx: object) => unknown

const PROGRESS_EVERY_MS = 100

/** Taken before a task can replace them. */
const clock = Date.now
// biome-ignore lint/security/noGlobalEval: running a stranger's code is what a realm is for
const evaluate = eval

/** Runs one job's batches. It lives inside the sandbox, and takes over the JavaScript realm that it is made in. */
export class Realm {
  /** Its platform tells it of unhandled rejections. */
  readonly loop: EventLoop
  readonly #host: RealmHost
  readonly #load: Omit<Load, 'body'>
  readonly #code: string
  readonly #shared: unknown
  readonly #files: TaskFiles
  readonly #ownRandom: SeededRandom
  #random: SeededRandom
  #roundShared: unknown
  readonly #warn: (text: string) => void
  /** A task may checkpoint in its innermost loop. Past a burst, most of those calls do nothing. */
  readonly #checkpoints = new RateLimit(1000, 50)
  readonly #previews = new RateLimit(LIMITS.previewsPerSecond, LIMITS.previewsPerSecond)
  #task: Task | undefined
  #service: DeployedService | undefined
  #index = 0
  #progressAtMs = 0
  /** Looking for rejections takes a turn of the event loop, so it is done once a batch until one has been found. */
  #checksEachInput = false

  constructor(host: RealmHost, { body, ...load }: Load) {
    this.#host = host
    this.#load = load
    const sharedAt = load.codeBytes + load.manifestBytes
    this.#code = new TextDecoder().decode(body.subarray(0, load.codeBytes))
    this.#shared = body.length > sharedAt ? decodeValue(body.subarray(sharedAt)) : undefined
    this.#ownRandom = new SeededRandom(load.seed)
    this.#random = this.#ownRandom
    this.loop = new EventLoop(host, (index, error) => this.#reportLate(index, error))
    const ask = (place: BlockPlace): void => host.note({ type: 'read', ...place })
    this.#files = new TaskFiles(body.slice(load.codeBytes, sharedAt), this.loop, ask)
    const console = createConsole((level, text) => this.#log(level, text))
    this.#warn = console.warn
    Math.random = () => this.#random.next()
    const structuredClone = structuredCloneWith(host.detach)
    sealRealm({ ...timerGlobals(this.loop), console, structuredClone, performance: { now: () => host.now() } })
    installWebPlatform({
      ...host.natives,
      files: this.#files,
      defer: (callback) => void this.loop.setTimer(callback, 0),
      report: (error) => this.loop.report(error),
      randomness: () => this.#random.selection,
    })
  }

  async run(run: Run): Promise<Output> {
    const results = new PackWriter()
    const { service } = this.#load
    const checksEach = !service && (run.traced || this.#checksEachInput)
    const { round, body } = run
    if (round?.sharedBytes) this.#roundShared = decodeValue(body.subarray(0, round.sharedBytes))
    let late: Lateness | undefined
    try {
      this.#task ??= await this.#evaluate(run.start)
      late = await this.#runInputs(this.#task, run, results, checksEach)
    } catch (error) {
      results.writeFailure(failureFrom(error, this.#host.evaluator?.restack))
    }
    const fault = checksEach ? undefined : await this.loop.check()
    // Calls have been answered by now, and none may run twice.
    if (fault && service) this.#reportLate(this.#index, fault.error)
    const needsTracing = fault !== undefined && !service
    this.#checksEachInput ||= needsTracing
    this.loop.trim()
    if (needsTracing) return { count: 0, body: NO_BYTES, needsTracing }
    return { count: results.count, body: results.finish(), ...late }
  }

  deliver(place: BlockPlace, bytes: Uint8Array): void {
    this.#files.deliver(place, bytes)
  }

  interrupt(index: number): void {
    try {
      if (index === this.#index) this.#service?.interrupt()
    } catch (error) {
      this.loop.report(error)
    }
  }

  /** A task's code is an expression whose value is a promise of its function, or else a `Runner`. */
  async #evaluate(index: number): Promise<Task> {
    this.#index = index
    const isRunner = this.#code.startsWith(RUNNER_MARK)
    if (!isRunner) this.#host.note({ type: 'started', index })
    this.#random = this.#ownRandom
    this.#random.select(TOP_LEVEL)
    this.loop.begin(TOP_LEVEL)
    if (this.#load.manifestBytes > 0) await this.loop.wait(this.#files.preload())
    let task: unknown
    let fault: Fault | undefined
    try {
      const code = `${this.#code}\n//# sourceURL=${TASK_FILE}`
      task = await this.loop.wait((this.#host.evaluator?.evaluate ?? evaluate)(code))
      if (isRunner) {
        const topLevel = (await this.loop.wait((task as Runner)(this.#runnerHost()))) as () => unknown
        this.#host.note({ type: 'started', index })
        task = await this.loop.wait(topLevel())
      }
    } finally {
      fault = await this.loop.check()
    }
    if (fault) this.#reportLate(TOP_LEVEL, fault.error)
    if (this.#load.service) this.#service = new DeployedService(task as object)
    if (this.#service) return this.#service.task
    if (typeof task === 'function') return task as Task
    const remedy = 'Write `export default function (input, ctx) { … }`.'
    throw new ManyhandsError('invalid-task', `the task's default export is not a function. ${remedy}`)
  }

  #runnerHost(): RunnerHost {
    const files = this.#files
    return {
      files: { list: () => files.list(), read: (file) => files.read(file) },
      error: (code, message) => new ManyhandsError(code, message),
      rewind: () => this.#random.select(this.#random.selection.stream),
      discard: () => {
        this.#task = undefined
      },
    }
  }

  async #runInputs(
    task: Task,
    { start, count, traced, budgetMs, untilMs, round, resumed, body }: Run,
    results: PackWriter,
    checksEach: boolean,
  ): Promise<Lateness | undefined> {
    const { range, timeoutMs } = this.#load
    const { loop } = this
    const inputs = new PackReader(body.subarray(round?.sharedBytes ?? 0))
    const shared = round?.sharedBytes === undefined ? this.#shared : this.#roundShared
    const { service } = this.#load
    const seed = round?.seed ?? this.#load.seed
    if (seed !== this.#random.seed) this.#random = new SeededRandom(seed)
    const progress = this.#progress
    const checkpoint = this.#checkpoint
    const preview = this.#preview
    let startedMs = clock()
    const deadlineMs = untilMs ?? startedMs + budgetMs
    for (let index = start; index < start + count; index++) {
      const input = range ? range.start + index * range.step : inputs.read()
      // The script could not read this input, and has sent the reason in its place.
      if (input instanceof Failure) {
        results.writeFailure(input)
        continue
      }
      if (!service && (traced || index === start)) {
        this.#host.note({ type: 'started', index })
        startedMs = clock()
      }
      this.#index = index
      this.#random.select(index)
      loop.begin(index)
      let endedMs: number
      try {
        const state = index === resumed?.index ? decodeValue(body.subarray(body.length - resumed.bytes)) : undefined
        let value = task(input, { index, shared, progress, checkpoint, preview, resumed: state })
        if (typeof (value as Promise<unknown> | undefined)?.then === 'function') {
          const waitedMs = this.#files.waiting.ms
          value = await loop.wait(value)
          startedMs += this.#files.waiting.ms - waitedMs
        }
        const fault = checksEach ? await loop.check() : undefined
        if (fault) throw fault.error
        endedMs = clock()
        const isLate = endedMs - startedMs > timeoutMs
        const lateAt = results.byteLength
        if (isLate && service) results.writeFailure(timeoutFailure(timeoutMs))
        else results.write(value, 'result')
        if (isLate && !service) return { lateMs: endedMs - startedMs, lateAt }
      } catch (error) {
        results.writeFailure(failureFrom(error, this.#host.evaluator?.restack))
        // It has failed already. What else it left unhandled must not be laid at the next input's door.
        if (checksEach) await loop.check()
        endedMs = clock()
      }
      if (service) {
        this.#host.note({ type: 'answer', body: results.take() })
        endedMs = clock()
      }
      if (endedMs > deadlineMs || results.byteLength > LIMITS.batchResultBytes || loop.hasFaults || !this.#task) break
      startedMs = endedMs
    }
    return undefined
  }

  #log(level: LogLevel, text: string): void {
    const { index } = this.loop
    this.#host.note({ type: 'log', index: index === TOP_LEVEL ? this.#index : index, level, text })
  }

  #reportLate(index: number, error: unknown): void {
    const { name, message } = failureFrom(error)
    const source = index === TOP_LEVEL ? "from the task's top level" : 'after this input had ended'
    this.#warn(`Uncaught ${source}: ${name}: ${message}`)
  }

  readonly #checkpoint = (state: unknown): void => {
    if (!this.#checkpoints.take(clock())) return
    const body = encodeValue(state, 'checkpoint')
    if (body.length > LIMITS.checkpointBytes) {
      throw new ManyhandsError(
        'invalid-value',
        `a checkpoint is over ${LIMITS.checkpointBytes / MiB} MiB. Keep less state in it.`,
      )
    }
    this.#host.note({ type: 'checkpoint', index: this.#index, body })
  }

  readonly #preview = (picture: unknown): void => {
    checkPicture(picture)
    if (this.#host.showsPreviews && this.#previews.take(clock()))
      this.#host.note({ type: 'preview', picture: shrunk(picture) })
  }

  readonly #progress = (fraction: number): void => {
    const nowMs = clock()
    if (!(fraction >= 0) || nowMs - this.#progressAtMs < PROGRESS_EVERY_MS) return
    this.#progressAtMs = nowMs
    this.#host.note({ type: 'progress', fraction: Math.min(1, fraction) })
  }
}
