import * as v from 'valibot'
import { ManyhandsError, type TaskError } from '../shared/errors.ts'
import * as o from '../shared/options.ts'
import type { Reply, Requester } from '../shared/protocol/messages.ts'
import { checkServiceName } from '../shared/services/names.ts'
import type { Plugins } from '../shared/services/plugins.ts'
import type { Plugin } from '../shared/services/types.ts'
import { decodeValue } from '../shared/values/reader.ts'
import { encodeValue } from '../shared/values/writer.ts'
import { Coordinator } from './coordination/coordinator.ts'
import { Job, type JobOwner } from './job.ts'
import { Pool } from './pool/pool.ts'
import { Definition, prepare } from './submission.ts'
import { sendFiles, someAttachments } from './task/send.ts'
import type { DeployOptions, JobInfo, LogLine, LogOptions, MapOptions, PoolOptions, Task, WorkerInfo } from './types.ts'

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

  /** @internal `release` runs `goodbyes`, and then closes the connection to the master. */
  constructor(
    master: Requester,
    release: (goodbyes: () => Promise<void>) => Promise<void>,
    plugins: Plugin[] | Plugins = [],
  ) {
    super(master, plugins)
    let about: Promise<Reply<'about'>> | undefined
    this.#owner = {
      master: this.master,
      active: new Set(),
      about: () => {
        about ??= this.master.request('about', {}).catch((error) => {
          about = undefined
          throw error
        })
        return about
      },
    }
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
    return new Job(
      this.#owner,
      ...prepare(this.#owner.master, inputs, new Definition(this.#owner.master, task, 'map', options)),
    )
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
    const definition = new Definition(this.#owner.master, task, 'map', options)
    const { id } = definition.options
    // A copy, as `map` would take, because the caller may change the input while the master is being asked.
    const copy = decodeValue(encodeValue(input, 'inputs[0]'))
    if (id === undefined && (await this.#fitsInMemory(definition)))
      return new Pool(this.#owner, definition, true).runOnce(copy)
    const job = new Job(this.#owner, ...prepare(this.#owner.master, [copy], definition))
    try {
      return (await job.results())[0]
    } finally {
      if (id === undefined) await job.delete().catch(() => {})
    }
  }

  /** Compiles `task` once and keeps it warm on the workers, for many small runs or rounds. Returns at once. */
  pool<Input, Output = unknown, Shared = undefined>(
    task: Task<Input, Output, Shared>,
    options?: PoolOptions<Shared> & { onError?: 'fail' },
  ): Pool<Input, Awaited<Output>, Shared>
  pool<Input, Output = unknown, Shared = undefined>(
    task: Task<Input, Output, Shared>,
    options: PoolOptions<Shared>,
  ): Pool<Input, Awaited<Output> | TaskError, Shared>
  pool(task: unknown, options?: unknown): Pool<unknown, unknown, unknown> {
    return new Pool(this.#owner, new Definition(this.#owner.master, task, 'pool', options))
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
    const service = await (await import('./task/module.ts')).compileService(module)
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

  /**
   * A job without an id has no use for the store, since its script can send it again. The exceptions are checkpoints,
   * which are to outlive a restart, and a store through which other masters' workers take part.
   */
  async #fitsInMemory(definition: Definition): Promise<boolean> {
    const [{ code }, { sharesStore }] = await Promise.all([definition.compiled(), this.#owner.about()])
    if (this.#closing) throw new ManyhandsError('closed', 'The cluster has been closed.')
    return sharesStore === false && !code.includes('checkpoint')
  }
}
