import { setImmediate as nextTurn } from 'node:timers/promises'
import { Failure } from '../shared/errors.ts'
import { LIMITS } from '../shared/limits.ts'
import { Changes } from '../shared/time.ts'
import { PackWriter } from '../shared/values/writer.ts'
import { Turns } from './turns.ts'

/** How long a slow iterator may hold back the inputs that it has already given. */
const HOLD_MS = 20

/** Consecutive inputs, encoded. `last` says that no more follow. */
export interface Feed {
  start: number
  count: number
  last: boolean
  body: Uint8Array
}

/** Where inputs go. */
export interface Sink {
  /** Resolves with how many inputs there is room for past `fed`, once there is some. */
  demand(fed: number, signal: AbortSignal): Promise<number>
  feed(feed: Feed, signal: AbortSignal): Promise<unknown>
}

/** Pulls inputs as there is room for them, and sends them in chunks. */
export class Feeder {
  /** The inputs that the master has, or has found equal to those that it had. */
  fed = 0
  /** No more will be sent. */
  finished = false
  /** Sends everything without waiting for room, as suits inputs that are in memory already. */
  eager: boolean
  readonly changes = new Changes()
  readonly #sink: Sink
  readonly #iterator: Iterator<unknown> | AsyncIterator<unknown>
  readonly #isAsync: boolean
  #ahead: Promise<void> | undefined
  #chunk = new PackWriter()
  #pulled = 0
  #first: Promise<IteratorResult<unknown>> | undefined
  #exhausted = false
  /** A pull from an async iterator that has not answered yet. It carries on into the next chunk. */
  #pulling: Promise<void> | undefined
  #quota: number
  readonly #inMemory: boolean
  #hurry = new AbortController()

  /** With `room`, so many may be sent at first, and even an array waits for more. */
  constructor(sink: Sink, inputs: Iterable<unknown> | AsyncIterable<unknown>, room?: number) {
    this.#sink = sink
    this.eager = Array.isArray(inputs) && room === undefined
    this.#isAsync = Symbol.asyncIterator in inputs
    // A copy, because `map` returns at once and the caller may go on to change the array.
    const source = Array.isArray(inputs) ? inputs.slice() : inputs
    const iterator = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]()
    this.#iterator = iterator
    // For the same reason, the first chunk of an array is encoded now.
    this.#quota = this.eager ? Number.POSITIVE_INFINITY : (room ?? 0)
    this.#inMemory = Array.isArray(inputs)
    if (this.#inMemory) this.#gatherAhead()
    if (!this.#isAsync) return
    // A stream's iterator listens only from its first pull, and an error that nobody hears ends the process.
    this.#first = new Promise((resolve) => resolve(iterator.next()))
    this.#first.catch(() => {})
  }

  /** Lets go of the inputs. */
  close(): void {
    if (this.finished) return
    this.finished = true
    // Not awaited: a generator that is stuck in an `await` would never answer.
    if (!this.#exhausted) void (async () => this.#iterator.return?.())().catch(() => {})
  }

  /** Stops waiting for room. */
  hurry(): void {
    this.eager = true
    this.#hurry.abort()
  }

  /** Rejects with what the iterator threw, or why the master takes no more. */
  async run(signal: AbortSignal): Promise<void> {
    try {
      for (let last = false; !last; ) {
        await this.#waitForRoom(signal)
        await (this.#ahead ?? this.#gather(signal))
        this.#ahead = undefined
        const chunk = this.#chunk
        this.#chunk = new PackWriter(Math.min(chunk.byteLength, 8 * LIMITS.batchInputBytes) + 256)
        last = this.#exhausted
        const sent = this.#sink.feed({ start: this.fed, count: chunk.count, last, body: chunk.finish() }, signal)
        if (this.eager && this.#inMemory && !last) this.#gatherAhead(nextTurn())
        await sent
        this.fed += chunk.count
        this.changes.notify()
      }
    } finally {
      this.close()
    }
  }

  /** Fills the next chunk before it is due. A failure waits for `run`. */
  #gatherAhead(after?: Promise<void>): void {
    this.#ahead = after ? after.then(() => this.#gather()) : this.#gather()
    this.#ahead.catch(() => {})
  }

  async #waitForRoom(signal: AbortSignal): Promise<void> {
    if (this.fed >= this.#quota && !this.eager) {
      const hurry = new AbortController()
      const abort = (): void => hurry.abort()
      this.#hurry = hurry
      signal.addEventListener('abort', abort)
      try {
        this.#quota = this.fed + (await this.#sink.demand(this.fed, hurry.signal))
      } catch (error) {
        if (!hurry.signal.aborted) throw error
      } finally {
        signal.removeEventListener('abort', abort)
      }
    }
    signal.throwIfAborted()
    if (this.eager) this.#quota = Number.POSITIVE_INFINITY
  }

  get #wantsMore(): boolean {
    const chunk = this.#chunk
    const full = chunk.count >= LIMITS.chunkInputs || chunk.byteLength >= LIMITS.batchInputBytes
    return !full && !this.#exhausted && !this.finished && this.#pulled < this.#quota
  }

  #take({ done, value }: IteratorResult<unknown>): void {
    if (done) this.#exhausted = true
    else if (value instanceof Failure) this.#chunk.writeFailure(value)
    else this.#chunk.write(value, 'inputs', this.#pulled)
    if (!done) this.#pulled++
  }

  /** Fills the chunk, but does not wait long for more once it has something: the next input may depend on a result. */
  async #gather(signal?: AbortSignal): Promise<void> {
    const untilMs = Date.now() + HOLD_MS
    if (!this.#isAsync) {
      do this.#take(this.#iterator.next() as IteratorResult<unknown>)
      while (this.#wantsMore && (this.eager || this.#inMemory || Date.now() < untilMs))
      return
    }
    this.#pulling ??= this.#pullAsync()
    const pulling = this.#pulling
    const arrived = this.changes.until(() => this.#chunk.count > 0 || this.#exhausted, signal)
    await Promise.race([pulling, arrived.then(() => nextTurn())])
  }

  async #pullAsync(): Promise<void> {
    // So that the caller has stored this promise before the last line clears it.
    await undefined
    const turns = new Turns()
    while (this.#wantsMore) {
      this.#take(await (this.#first ?? this.#iterator.next()))
      this.#first = undefined
      if (this.#chunk.count <= 1) this.changes.notify()
      if (turns.due) await turns.take()
    }
    this.#pulling = undefined
  }
}
