import * as v from 'valibot'
import { sendFiles, someAttachments } from '../../client/task/send.ts'
import { ManyhandsError, type TaskError } from '../../shared/errors.ts'
import * as o from '../../shared/options.ts'
import type { Requester } from '../../shared/protocol/messages.ts'
import { checkServiceName } from '../../shared/services/names.ts'
import type { Plugins } from '../../shared/services/plugins.ts'
import type { Plugin } from '../../shared/services/types.ts'
import { Coordinator } from './coordination.ts'
import { Job, type JobOwner } from './job.ts'
import { prepare } from './submission.ts'
import type { DeployOptions, JobInfo, LogLine, LogOptions, MapOptions, Task, WorkerInfo } from './types.ts'

type Inputs<Input> = Iterable<Input> | AsyncIterable<Input>
type Failing<Shared> = MapOptions<Shared> & { onError?: 'fail' }

const deployOptions = o.optionsOf({ attach: someAttachments })
const logOptions = o.optionsOf({
  last: v.optional(o.wholeNumber(0), 100),
  job: v.optional(o.aString),
  follow: v.optional(o.aBoolean, false),
  signal: v.optional(o.aSignal),
})

/** What a script holds: the same for a master in this process and for one elsewhere. */
export class Cluster extends Coordinator implements AsyncDisposable {
  readonly #owner: JobOwner
  readonly #release: (goodbyes: () => Promise<void>) => Promise<void>
  #closing: Promise<void> | undefined

  /** @internal `release` ends the line to the master, once it has let `goodbyes` use it. */
  constructor(
    master: Requester,
    release: (goodbyes: () => Promise<void>) => Promise<void>,
    plugins: Plugin[] | Plugins = [],
  ) {
    super(master, plugins)
    this.#owner = { master: this.master, active: new Set() }
    this.#release = release
  }

  /** Runs `task` on every input. Returns at once; the job waits until there are workers. */
  map<Input, Output = unknown, Shared = undefined>(
    inputs: Inputs<Input>,
    task: Task<Input, Output, Shared>,
    options?: Failing<Shared>,
  ): Job<Awaited<Output>>
  map<Input, Output = unknown, Shared = undefined>(
    inputs: Inputs<Input>,
    task: Task<Input, Output, Shared>,
    options: MapOptions<Shared>,
  ): Job<Awaited<Output> | TaskError>
  map(inputs: unknown, task: unknown, options?: unknown): Job<unknown> {
    return new Job(this.#owner, ...prepare(this.#owner.master, inputs, task, options))
  }

  /** Runs `task` on one input. Unless it has an `id`, the job is deleted once it has answered. */
  run<Input, Output = unknown, Shared = undefined>(
    input: Input,
    task: Task<Input, Output, Shared>,
    options?: Failing<Shared>,
  ): Promise<Awaited<Output>>
  run<Input, Output = unknown, Shared = undefined>(
    input: Input,
    task: Task<Input, Output, Shared>,
    options: MapOptions<Shared>,
  ): Promise<Awaited<Output> | TaskError>
  async run(input: unknown, task: unknown, options?: MapOptions): Promise<unknown> {
    const job = this.map([input], task as Task<unknown, unknown>, options ?? {})
    try {
      return (await job.results())[0]
    } finally {
      if (options?.id === undefined) await job.delete().catch(() => {})
    }
  }

  /** Attaches to an existing job. Reading from one that does not exist fails with `not-found`. */
  job<Output = unknown>(id: string): Job<Output> {
    if (typeof id !== 'string' || id === '')
      throw new ManyhandsError('invalid-argument', 'job: the id must be a string.')
    return new Job(this.#owner, id)
  }

  /** Every running job and the latest 1,000 others, oldest first. */
  async jobs(): Promise<JobInfo[]> {
    return (await this.master.request('jobs', {})).jobs
  }

  /** The workers that are connected, to any master of the network. */
  async workers(): Promise<WorkerInfo[]> {
    return (await this.master.request('workers', {})).workers
  }

  /** Runs a module's exported functions as the service `name`, in every volunteer's sandbox. It replaces any earlier one. */
  async deploy(name: string, module: string | URL, options?: DeployOptions): Promise<void> {
    checkServiceName(name)
    const { attach } = o.checkOptions('deploy', deployOptions, options)
    const service = await (await import('../../client/task/module.ts')).compileService(module)
    const needs = await sendFiles(this.master, service, attach)
    await this.master.request('deploy', { name, methods: service.methods, ...needs, body: Buffer.from(service.code) })
  }

  /** Removes a deployed service. */
  async undeploy(name: string): Promise<void> {
    checkServiceName(name)
    await this.master.request('undeploy', { name })
  }

  /** The link to send to volunteers. */
  async joinLink(): Promise<string> {
    return (await this.master.request('about', {})).joinUrl
  }

  /** Replaces the join key, and returns the new link. Connected volunteers stay until they next reconnect, unless `evict`. */
  async rotateJoinKey({ evict = false }: { evict?: boolean } = {}): Promise<string> {
    return (await this.master.request('rotate', { evict })).joinUrl
  }

  /** The log of the master, its workers and their tasks. Following ends when `signal` aborts or the cluster closes. */
  async *logs(options?: LogOptions): AsyncGenerator<LogLine, void, undefined> {
    const { follow: wait, signal, ...filter } = o.checkOptions('logs', logOptions, options)
    const stop = this.until(signal)
    try {
      for (let after: number | undefined; ; ) {
        const { lines, cursor } = await this.master.request('logs', { ...filter, after, wait }, stop)
        if (lines.length === 0) return
        after = cursor
        yield* lines
      }
    } catch (error) {
      if (!wait || !stop.aborted) throw error
    }
  }

  /** Releases everything, so that the process can exit. Readers of unfinished jobs get a `closed` error. */
  close(): Promise<void> {
    this.#closing ??= this.#release(async () => {
      const closed = new ManyhandsError('closed', 'The cluster has been closed.')
      await Promise.all(Array.from(this.#owner.active, (job) => job.leave(closed)))
      await this.resignAll(closed)
      this.closed.abort(closed)
    })
    return this.#closing
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }
}
