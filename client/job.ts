import { type Failure, hasCode, ManyhandsError, TaskError } from '../shared/errors.ts'
import type { Reply, Requester } from '../shared/protocol/messages.ts'
import { onAbort } from '../shared/signals.ts'
import { cover, type Span } from '../shared/spans.ts'
import type { Feeder } from './feeder.ts'
import type { SourceOf } from './input/located.ts'
import { decodeResults, type Results } from './results.ts'
import { Turns } from './turns.ts'
import type { JobInfo, LogLine, Progress } from './types.ts'
import { Watcher } from './watcher.ts'

/** @internal How a job reaches the master, when this handle is the one that submits it. */
export interface Submission {
  submit(signal: AbortSignal): Promise<unknown>
  feeder: Feeder | undefined
  sourceOf: SourceOf | undefined
  /** Its id was chosen by the caller, who can therefore come back for it. */
  named: boolean
  signal: AbortSignal | undefined
}

/** @internal What a job's handle needs from its cluster. */
export interface JobOwner {
  master: Requester
  /** What the master says of itself. It is asked once. */
  about(): Promise<Reply<'about'>>
  /** The jobs that are doing something, which the cluster stops when it closes. */
  active: Set<{ leave(reason: ManyhandsError): Promise<void> }>
}

interface Events {
  progress: Progress
  log: LogLine
}

/** A job on a master. Its results can be read any number of times, while it runs and after. */
export class Job<T> implements AsyncIterable<T>, AsyncDisposable {
  readonly id: string
  readonly #owner: JobOwner
  readonly #submission: Submission | undefined
  readonly #watcher: Watcher
  /** Aborts when this handle can go no further. The reason is what its readers throw. */
  readonly #broken = new AbortController()
  readonly #submitted: Promise<unknown>
  readonly #fed: Promise<void>
  #watching: Promise<JobInfo> | undefined

  /** @internal */
  constructor(owner: JobOwner, id: string, submission?: Submission) {
    this.id = id
    this.#owner = owner
    this.#submission = submission
    this.#watcher = new Watcher(owner.master, id)
    this.#submitted = submission?.submit(this.#broken.signal) ?? Promise.resolve()
    this.#submitted.catch(() => submission?.feeder?.close())
    this.#fed = this.#submitted.then(() => this.#feed()).catch((error) => this.#break(error))
    if (!submission) return
    const unlisten = onAbort(submission.signal, () => void this.cancel().catch(() => {}))
    this.#watch().then(unlisten, unlisten)
  }

  /** The results in input order, as they arrive. */
  async *[Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    const turns = new Turns()
    for await (const { values } of this.#read('input')) {
      for (const value of values) {
        yield value
        if (turns.due) await turns.take()
      }
    }
  }

  /** The results in the order in which they arrive. */
  async *unordered(): AsyncGenerator<{ index: number; value: T }, void, undefined> {
    const turns = new Turns()
    // A liar's result is computed again and stored a second time, but each index is given once.
    const given: Span[] = []
    for await (const { start, values } of this.#read('arrival')) {
      for (const fresh of cover(given, { start, count: values.length })) {
        for (let i = fresh.start - start; i < fresh.start - start + fresh.count; i++) {
          yield { index: start + i, value: values[i] as T }
          if (turns.due) await turns.take()
        }
      }
    }
  }

  /** All the results, in input order. */
  async results(): Promise<T[]> {
    const readAll = async (): Promise<T[]> => {
      const all: T[] = []
      for await (const { values } of this.#read('input')) for (const value of values) all.push(value)
      return all
    }
    const all = await readAll()
    // Nothing has been handed over yet, so results that were recalled after they were read can still be replaced.
    return (await this.#watch()).recalled > 0 ? readAll() : all
  }

  /** Folds the results in input order, in constant memory. */
  async reduce<Sum>(fold: (sum: Sum, value: T, index: number) => Sum | Promise<Sum>, initial: Sum): Promise<Sum> {
    const turns = new Turns()
    let sum = initial
    for await (const { start, values } of this.#read('input')) {
      for (let i = 0; i < values.length; i++) {
        const next = fold(sum, values[i] as T, start + i)
        sum = next instanceof Promise ? await next : next
        if (turns.due) await turns.take()
      }
    }
    return sum
  }

  /** `progress` comes about ten times a second at most. Without a `log` listener, a task's console goes to stderr. */
  on<E extends keyof Events>(event: E, listener: (value: Events[E]) => void): this {
    this.#watcher.events.on(event, listener)
    this.#watch().catch(() => {})
    return this
  }

  off<E extends keyof Events>(event: E, listener: (value: Events[E]) => void): this {
    this.#watcher.events.off(event, listener)
    return this
  }

  /** Where the job stands now. */
  async info(): Promise<JobInfo> {
    await this.#submitted
    return (await this.#owner.master.request('watch', { job: this.id, logCursor: 0 })).info
  }

  /** Sends all remaining inputs, and resolves once the master has them. The job then needs this process no more. */
  async detach(): Promise<void> {
    this.#submission?.feeder?.hurry()
    await this.#fed
    this.#broken.signal.throwIfAborted()
  }

  /** Stops the job and its running tasks. Readers get the results that are in, and then a `cancelled` error. */
  async cancel(): Promise<void> {
    if (await this.#reachedMaster()) await this.#owner.master.request('cancel', { job: this.id })
  }

  /** Cancels the job if it is running, and removes it and its results from the master. */
  async delete(): Promise<void> {
    if (await this.#reachedMaster()) await this.#owner.master.request('delete', { job: this.id })
  }

  /** Cancels the job, if this handle submitted it and it is still running. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#submission && this.#owner.active.has(this)) await this.cancel()
  }

  /** @internal The cluster is closing. An array is sent in full, so that its job can go on without this process. */
  async leave(reason: ManyhandsError): Promise<void> {
    const feeder = this.#submission?.feeder
    await (feeder && !feeder.eager ? this.#abandonInputs() : this.#fed).catch(() => {})
    this.#break(reason)
  }

  #reachedMaster(): Promise<boolean> {
    return this.#submitted.then(
      () => true,
      () => false,
    )
  }

  #break(reason: unknown): void {
    this.#broken.abort(reason)
  }

  /** Cancels a job that still lacks inputs and has no `id`: no script could resume it, so it would wait for ever. */
  async #abandonInputs(): Promise<void> {
    const { feeder, named } = this.#submission ?? {}
    if (feeder && !feeder.finished && !feeder.eager && !named) await this.cancel()
  }

  async #feed(): Promise<void> {
    const ended = new AbortController()
    const stop = (): void => ended.abort()
    // A feeder that is waiting for its iterator would not otherwise learn that the job is over.
    this.#watch().then((info) => info.state !== 'done' && stop(), stop)
    try {
      await this.#submission?.feeder?.run(ended.signal)
    } catch (error) {
      if (ended.signal.aborted || hasCode(error, 'cancelled')) return
      this.#break(error)
      // A conflict is this handle's mistake: the job that was there first is left alone.
      if (!hasCode(error, 'conflict', 'store', 'unreachable', 'closed')) await this.cancel()
    } finally {
      this.#submission?.feeder?.changes.notify()
    }
  }

  /** Follows the job, and resolves with how it ended. */
  #watch(): Promise<JobInfo> {
    this.#watching ??= (async () => {
      this.#owner.active.add(this)
      try {
        await this.#submitted
        return await this.#watcher.follow(this.#broken.signal)
      } catch (error) {
        this.#break(error)
        throw this.#broken.signal.reason
      } finally {
        this.#owner.active.delete(this)
      }
    })()
    return this.#watching
  }

  async *#read(order: 'input' | 'arrival'): AsyncGenerator<Results<T>> {
    const { signal } = this.#broken
    const ending = this.#watch()
    ending.catch(() => {})
    try {
      await this.#submitted
      for (let cursor = 0; ; ) {
        const reply = await this.#owner.master.request('read', { job: this.id, order, cursor }, signal)
        if (reply.spans.length === 0) break
        cursor = reply.cursor
        for (const results of decodeResults<T>(reply, this.#submission?.sourceOf)) {
          await this.#confirmed(results.start + results.values.length)
          yield results
        }
      }
      this.#watcher.hurry()
      const info = await ending
      await this.#fed
      signal.throwIfAborted()
      if (info.state !== 'done') throw endError(info, this.#watcher.failure, this.#submission)
    } catch (error) {
      throw signal.aborted ? signal.reason : error
    } finally {
      // Leaving a loop early closes the iterator behind it, as `for…of` would.
      if (!signal.aborted) await this.#abandonInputs().catch(() => {})
    }
  }

  /** A resumed job has results before this handle has shown that its inputs are the same. */
  async #confirmed(end: number): Promise<void> {
    const feeder = this.#submission?.feeder
    await feeder?.changes.until(() => feeder.fed >= end || feeder.finished, this.#broken.signal)
    if (feeder && feeder.fed < end) await this.#fed
    this.#broken.signal.throwIfAborted()
  }
}

function endError(
  { id, error }: JobInfo,
  failure: Failure | undefined,
  { signal, sourceOf }: Partial<Submission> = {},
): ManyhandsError {
  if (error) return new TaskError(error.index, failure ?? (error as Failure), sourceOf?.(error.index))
  return new ManyhandsError(
    'cancelled',
    `Job "${id}" was cancelled.`,
    signal?.aborted ? { cause: signal.reason } : undefined,
  )
}
