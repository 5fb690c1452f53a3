import { ManyhandsError } from '../errors.ts'
import { LIMITS, MiB } from '../limits.ts'
import { RateLimit } from '../time.ts'
import { decodeValue, PackReader } from '../values/reader.ts'
import { encodeValue, PackWriter } from '../values/writer.ts'
import { createConsole } from './console.ts'
import { type Load, type Note, type Output, type Run, TASK_FILE } from './contract.ts'
import { failureFrom, timeoutFailure } from './failures.ts'
import { sealRealm } from './globals.ts'
import { SeededRandom } from './random.ts'
import { DeployedService } from './service.ts'
import { type StartTimer, Timers } from './timers.ts'

/** What a realm needs from its platform. None of it is ever within a task's reach. */
export interface RealmHost {
  note(note: Note): void
  startTimer: StartTimer
  now(): number
}

type Task = (input: unknown, ctx: object) => unknown

const PROGRESS_EVERY_MS = 100

/** Taken before a task can replace them. */
const clock = Date.now
// biome-ignore lint/security/noGlobalEval: running a stranger's code is what a realm is for
const evaluate = eval

/** Runs one job's batches. It lives inside the sandbox, and takes over the JavaScript realm that it is made in. */
export class Realm {
  readonly #host: RealmHost
  readonly #load: Omit<Load, 'body'>
  readonly #code: string
  readonly #shared: unknown
  readonly #random: SeededRandom
  readonly #timers: Timers
  /** A task may checkpoint in its innermost loop. Past a burst, most of those calls do nothing. */
  readonly #checkpoints = new RateLimit(1000, 50)
  #task: Task | undefined
  #service: DeployedService | undefined
  #index = 0
  #progressAtMs = 0
  /** Fails the input that is being awaited, for an error that surfaces outside its promise. */
  #reject: (error: unknown) => void = () => {}

  constructor(host: RealmHost, { body, ...load }: Load) {
    this.#host = host
    this.#load = load
    this.#code = new TextDecoder().decode(body.subarray(0, load.codeBytes))
    this.#shared = body.length > load.codeBytes ? decodeValue(body.subarray(load.codeBytes)) : undefined
    this.#random = new SeededRandom(load.seed)
    this.#timers = new Timers(host.startTimer, (error) => this.#reject(error))
    Math.random = () => this.#random.next()
    sealRealm({
      ...this.#timers.globals(),
      console: createConsole((level, text) => host.note({ type: 'log', index: this.#index, level, text })),
      performance: { now: () => host.now() },
    })
  }

  async run(run: Run): Promise<Output> {
    const results = new PackWriter()
    try {
      this.#task ??= await this.#evaluate(run.start)
      await this.#runInputs(this.#task, run, results)
    } catch (error) {
      results.writeFailure(failureFrom(error))
    }
    this.#timers.clear()
    return { count: results.count, body: results.finish() }
  }

  interrupt(): void {
    try {
      this.#service?.interrupt()
    } catch (error) {
      this.#reject(error)
    }
  }

  /** A task's code is an expression whose value is a promise of its function. */
  async #evaluate(index: number): Promise<Task> {
    this.#index = index
    this.#host.note({ type: 'started', index })
    this.#random.select(-1)
    const task = await this.#settle(evaluate(`${this.#code}\n//# sourceURL=${TASK_FILE}`))
    if (this.#load.service) this.#service = new DeployedService(task as object)
    if (this.#service) return this.#service.task
    if (typeof task === 'function') return task as Task
    const remedy = 'Write `export default function (input, ctx) { … }`.'
    throw new ManyhandsError('invalid-task', `the task's default export is not a function. ${remedy}`)
  }

  async #runInputs(
    task: Task,
    { start, count, traced, budgetMs, resumed, body }: Run,
    results: PackWriter,
  ): Promise<void> {
    const { range, timeoutMs } = this.#load
    const inputs = new PackReader(body)
    const shared = this.#shared
    const progress = this.#progress
    const checkpoint = this.#checkpoint
    let startedMs = clock()
    const deadlineMs = startedMs + budgetMs
    for (let index = start; index < start + count; index++) {
      const input = range ? range.start + index * range.step : inputs.read()
      if (traced || index === start) {
        this.#host.note({ type: 'started', index })
        startedMs = clock()
      }
      this.#index = index
      this.#random.select(index)
      let endedMs: number
      try {
        const state = index === resumed?.index ? decodeValue(body.subarray(body.length - resumed.bytes)) : undefined
        let value = task(input, { index, shared, progress, checkpoint, resumed: state })
        if (typeof (value as Promise<unknown> | undefined)?.then === 'function') value = await this.#settle(value)
        endedMs = clock()
        if (endedMs - startedMs > timeoutMs) results.writeFailure(timeoutFailure(timeoutMs))
        else results.write(value, 'result')
      } catch (error) {
        endedMs = clock()
        results.writeFailure(failureFrom(error))
      }
      if (endedMs > deadlineMs || results.byteLength > LIMITS.batchResultBytes) break
      startedMs = endedMs
    }
  }

  #settle(promise: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#reject = reject
      Promise.resolve(promise).then(resolve, reject)
    })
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

  readonly #progress = (fraction: number): void => {
    const nowMs = clock()
    if (!(fraction >= 0) || nowMs - this.#progressAtMs < PROGRESS_EVERY_MS) return
    this.#progressAtMs = nowMs
    this.#host.note({ type: 'progress', fraction: Math.min(1, fraction) })
  }
}
