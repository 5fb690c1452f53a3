import { Failure, ManyhandsError, TaskError } from '../../shared/errors.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import { onAbort } from '../../shared/signals.ts'
import { Changes } from '../../shared/time.ts'
import { scanPack } from '../../shared/values/scan.ts'
import { type Feed, Feeder } from '../feeder.ts'
import { readInputs, type SourceOf } from '../input/located.ts'
import { Turns } from '../turns.ts'
import type { Channel, Inputs, Stream } from './channel.ts'

/** How far a round runs ahead of its reader: what keeps the slots busy, within these. */
const AHEAD = { leastInputs: 256, mostInputs: LIMITS.poolInputs, bytes: 64 * MiB }

/** @internal */
export interface RoundParts {
  channel: Channel
  round: number
  shared: Uint8Array
  /** A failure is a result. */
  collects: boolean
  signal: AbortSignal | undefined
  /** Adds a listener for news of the pool itself, and returns the way to remove it. */
  onPoolChange(listener: () => void): () => void
}

/** One pass of a pool over some inputs. It keeps no results, so it can be read once. */
export class Round<T> implements AsyncIterable<T> {
  readonly #parts: RoundParts
  readonly #stream: Stream
  readonly #feeder: Feeder
  readonly #sourceOf: SourceOf | undefined
  readonly #changes = new Changes()
  /** Aborts when nothing more is to be sent or taken. */
  readonly #over = new AbortController()
  /** Results that have not been read, from `#read` on. They come in any order. */
  #arrived: ({ value: unknown; bytes: number } | undefined)[] = []
  #arrivedBytes = 0
  /** Inputs that were let in while results were small, and must wait now that those have grown. */
  #held: Inputs[] = []
  #sentTo = 0
  #read = 0
  #taken = 0
  #total: number | undefined
  /** The size of an input, and of a result, lately. */
  #inputBytes = 0
  #resultBytes: number | undefined
  /** What the reader throws once it has had the results before `position`. */
  #error: { position: number; reason: unknown } | undefined
  #all: Promise<T[]> | undefined
  #hasReader = false

  /** @internal */
  constructor(inputs: Iterable<unknown> | AsyncIterable<unknown>, parts: RoundParts) {
    const { channel, round, shared, signal, onPoolChange } = parts
    this.#parts = parts
    this.#stream = { round, shared, take: (position, value, bytes) => this.#take(position, value, bytes) }
    const sink = {
      demand: async (fed: number, stop: AbortSignal): Promise<number> => {
        // Waiting for a quarter of the window keeps chunks few and large.
        await this.#changes.until(() => this.#room(fed) >= this.#window / 4, stop)
        return this.#room(fed)
      },
      feed: async ({ start: position, count, last, body }: Feed): Promise<void> => {
        if (count > 0) this.#send({ position, count, body })
        if (count > 0) this.#inputBytes = body.length / count
        if (last) this.#total = position + count
        this.#changes.notify()
      },
    }
    const { values, sourceOf } = readInputs(inputs)
    this.#sourceOf = sourceOf
    this.#feeder = new Feeder(sink, values, this.#window)
    const notePool = (): void => {
      if (channel.ended.signal.aborted) this.#stop(this.#read, channel.ended.signal.reason)
      this.#changes.notify()
    }
    const unlisteners = [onPoolChange(notePool), onAbort(signal, (error) => this.#stop(this.#read, error))]
    const release = (): void => {
      for (const unlisten of unlisteners) unlisten()
      channel.withdraw(this.#stream)
    }
    onAbort(this.#over.signal, release)
    notePool()
    this.#feeder
      .run(this.#over.signal)
      .catch((error) => this.#over.signal.aborted || this.#noteError(this.#feeder.fed, error))
  }

  /** The results in input order, as they arrive. Leaving the loop early stops the round. */
  async *[Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    const turns = new Turns()
    for await (const values of this.#chunks()) {
      for (const value of values) {
        yield value
        if (turns.due) await turns.take()
      }
    }
  }

  /** All the results, in input order. */
  results(): Promise<T[]> {
    this.#all ??= (async () => {
      const all: T[] = []
      for await (const values of this.#chunks()) for (const value of values) all.push(value)
      return all
    })()
    return this.#all
  }

  get #window(): number {
    const { reserve, slots } = this.#parts.channel
    const wanted = Math.min(Math.max(AHEAD.leastInputs, 2 * reserve), AHEAD.mostInputs)
    const fitting = AHEAD.bytes / (this.#inputBytes + (this.#resultBytes ?? 0) || 1)
    return Math.ceil(Math.min(wanted, Math.max(fitting, 2 * slots, 1)))
  }

  #room(fed: number): number {
    return this.#window - (fed - this.#read)
  }

  #send(inputs: Inputs): void {
    this.#held.push(inputs)
    this.#sendHeld(this.#held.length === 1 && this.#arrivedBytes <= AHEAD.bytes ? Number.POSITIVE_INFINITY : undefined)
  }

  /** Sends those that lie before `end`. */
  #sendHeld(end = this.#read + this.#window): void {
    for (let next = this.#held[0]; next && next.position < end && !this.#over.signal.aborted; next = this.#held[0]) {
      const { position, body } = next
      const count = Math.min(next.count, end - position)
      const bytes = count === next.count ? body.length : scanPack(body, next.count).cut(0, count).length
      if (count === next.count) this.#held.shift()
      else this.#held[0] = { position: position + count, count: next.count - count, body: body.subarray(bytes) }
      this.#sentTo = position + count
      this.#parts.channel.send(this.#stream, { position, count, body: body.subarray(0, bytes) })
    }
  }

  async *#chunks(): AsyncGenerator<T[]> {
    if (this.#hasReader)
      throw new ManyhandsError('invalid-argument', 'A round keeps no results, so it can be read only once.')
    this.#hasReader = true
    const isOver = (): boolean => this.#read >= (this.#error?.position ?? this.#total ?? Number.POSITIVE_INFINITY)
    try {
      for (;;) {
        await this.#changes.until(() => this.#arrived[0] !== undefined || isOver())
        if (isOver()) break
        const values: T[] = []
        // What the reader is handed counts as read, so it is only a small part of the window.
        const part = Math.max(this.#window / 8, 1)
        const most = Math.min((this.#error?.position ?? Number.POSITIVE_INFINITY) - this.#read, part)
        for (let next = this.#arrived[0]; next && values.length < most; next = this.#arrived[values.length]) {
          values.push(next.value as T)
          this.#arrivedBytes -= next.bytes
        }
        this.#arrived = this.#arrived.slice(values.length)
        this.#read += values.length
        this.#sendHeld()
        this.#changes.notify()
        yield values
      }
      if (this.#error) throw this.#error.reason
    } finally {
      this.#over.abort()
    }
  }

  #take(position: number, value: unknown, bytes: number): void {
    const result = value instanceof Failure ? new TaskError(position, value, this.#sourceOf?.(position)) : value
    this.#resultBytes = bytes + 0.9 * ((this.#resultBytes ?? bytes) - bytes)
    if (value instanceof Failure && !this.#parts.collects) {
      this.#stop(this.#firstMissing(), result)
      return
    }
    this.#arrived[position - this.#read] = { value: result, bytes }
    this.#arrivedBytes += bytes
    if (this.#arrivedBytes > AHEAD.bytes && this.#sentTo > this.#read + this.#window) {
      this.#sentTo = this.#read + this.#window
      this.#held = [...this.#parts.channel.recall(this.#stream, this.#sentTo), ...this.#held]
    }
    if (position === this.#read) this.#changes.notify()
    // A round that has all its results holds nothing on the master, read or not.
    if (++this.#taken === this.#total) this.#over.abort()
  }

  #firstMissing(): number {
    let ready = 0
    while (this.#arrived[ready]) ready++
    return this.#read + ready
  }

  #noteError(position: number, reason: unknown): void {
    if (!this.#error || position < this.#error.position) this.#error = { position, reason }
    this.#changes.notify()
  }

  #stop(position: number, reason: unknown): void {
    if (this.#over.signal.aborted) return
    this.#noteError(position, reason)
    this.#over.abort()
  }
}
