import { EventEmitter } from 'node:events'
import * as v from 'valibot'
import { NO_BYTES, randomHex } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import * as o from '../../shared/options.ts'
import { onAbort } from '../../shared/signals.ts'
import { encodeValue } from '../../shared/values/writer.ts'
import type { JobOwner } from '../job.ts'
import { checkInputs, type Definition } from '../submission.ts'
import type { LogLine, RoundOptions } from '../types.ts'
import { printTaskLog } from '../watcher.ts'
import { Channel } from './channel.ts'
import { Round } from './round.ts'
import { Singles } from './singles.ts'

const runOptions = o.optionsOf({ signal: v.optional(o.aSignal) })
const roundOptions = o.optionsOf({ shared: v.optional(v.unknown()), signal: v.optional(o.aSignal) })

/** A task that is compiled once and kept warm on the workers, for many small runs or rounds. It keeps no results. */
export class Pool<Input, Output, Shared = undefined> implements AsyncDisposable {
  /** Its id in `jobs()` and on the dashboard. */
  readonly id: string = randomHex(6)
  readonly #channel: Channel
  readonly #singles: Singles
  readonly #collects: boolean
  readonly #events = new EventEmitter()
  readonly #rounds = new Set<() => void>()
  #lastRound = 0

  /** @internal With `once`, it is a job of one input that is kept in memory alone. */
  constructor(owner: JobOwner, definition: Definition, once = false) {
    const { options } = definition
    const fields = { job: this.id, seed: options.seed ?? randomHex(8), total: once ? 1 : undefined }
    const channel = new Channel(owner.master, async (signal) => {
      if ((await owner.about()).edition === undefined)
        throw new ManyhandsError('version-mismatch', 'The master is too old for pools. Upgrade it, or use map().')
      const params = await definition.params(await definition.compiled(), signal)
      // Only the script knows which inputs a failure is to stop.
      const policy = { ...params.policy, onError: once ? options.onError : 'collect' } as const
      return owner.master.request('open', { ...params, ...fields, seed: String(fields.seed), policy }, signal)
    })
    this.#channel = channel
    this.#collects = options.onError === 'collect'
    this.#singles = new Singles(channel, this.#collects)
    const tellRounds = (): void => {
      for (const listener of [...this.#rounds]) listener()
    }
    channel.onReserve = tellRounds
    channel.onLog = (line) => void (this.#events.emit('log', line) || printTaskLog(line))
    const member = { leave: (reason: ManyhandsError) => channel.close(reason, once) }
    owner.active.add(member)
    const cancel = (): void => {
      const cause = options.signal?.reason
      void channel.close(
        new ManyhandsError('cancelled', `${once ? 'Job' : 'Pool'} "${this.id}" was cancelled.`, { cause }),
        true,
      )
    }
    const unlisten = onAbort(options.signal, cancel)
    onAbort(channel.ended.signal, () => {
      unlisten()
      tellRounds()
      void channel.closed.then(() => owner.active.delete(member))
    })
  }

  /** Runs the task on one input. Many may be in flight, and are batched by themselves. */
  run(input: Input, options?: { signal?: AbortSignal }): Promise<Output> {
    if (options === undefined) return this.#singles.run(input, 'input') as Promise<Output>
    try {
      return this.#singles.run(
        input,
        'input',
        o.checkOptions('pool.run', runOptions, options).signal,
      ) as Promise<Output>
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** Starts a round. It runs only a bounded way ahead of its reader, so `inputs` may be endless. */
  map(inputs: Iterable<Input> | AsyncIterable<Input>, options?: RoundOptions<Shared>): Round<Output> {
    const { shared, signal } = o.checkOptions('pool.map', roundOptions, options)
    checkInputs(inputs)
    return new Round(inputs, {
      channel: this.#channel,
      round: ++this.#lastRound,
      shared: shared === undefined ? NO_BYTES : encodeValue(shared, 'shared'),
      collects: this.#collects,
      signal,
      onPoolChange: (listener) => {
        this.#rounds.add(listener)
        return () => void this.#rounds.delete(listener)
      },
    })
  }

  /** Without a `log` listener, a task's console goes to stderr. */
  on(event: 'log', listener: (line: LogLine) => void): this {
    this.#events.on(event, listener)
    return this
  }

  off(event: 'log', listener: (line: LogLine) => void): this {
    this.#events.off(event, listener)
    return this
  }

  /** Frees the workers. Runs and rounds that have not ended get a `closed` error. */
  close(): Promise<void> {
    return this.#channel.close(closedError(), false)
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** @internal Runs the one input of a pool that was made with `once`. */
  async runOnce(input: unknown): Promise<unknown> {
    try {
      return await this.#singles.run(input, 'inputs[0]')
    } finally {
      await this.#channel.close(closedError(), true)
    }
  }
}

function closedError(): ManyhandsError {
  return new ManyhandsError('closed', 'The pool has been closed.')
}
