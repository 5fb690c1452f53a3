import { NO_BYTES } from '../../shared/bytes.ts'
import { Failure, ManyhandsError, TaskError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { abortError, onAbort } from '../../shared/signals.ts'
import { PackWriter } from '../../shared/values/writer.ts'
import type { Channel, Stream } from './channel.ts'

interface Waiter {
  resolve(value: unknown): void
  reject(error: unknown): void
  unlisten: (() => void) | undefined
}

/** The inputs that come to a pool one by one. Those of one turn of the event loop travel together. */
export class Singles implements Stream {
  readonly round = 0
  readonly shared = NO_BYTES
  readonly #channel: Channel
  readonly #collects: boolean
  readonly #waiters = new Map<number, Waiter>()
  #chunk: PackWriter | undefined
  #next = 0

  /** With `collects`, a failure is a result. */
  constructor(channel: Channel, collects: boolean) {
    this.#channel = channel
    this.#collects = collects
    const { signal } = channel.ended
    signal.addEventListener('abort', () => {
      for (const position of [...this.#waiters.keys()]) this.#settle(position)?.reject(signal.reason)
    })
  }

  /** `name` is what an error calls an input that cannot travel. */
  run(input: unknown, name: string, signal?: AbortSignal): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#channel.ended.signal.throwIfAborted()
      if (signal?.aborted) throw abortError(signal)
      if (this.#waiters.size >= LIMITS.poolWaiting) {
        const remedy = 'Wait for some, or give them to pool.map(), which takes them as there is room.'
        throw new ManyhandsError('limit-exceeded', `${LIMITS.poolWaiting} inputs are waiting in the pool. ${remedy}`)
      }
      const chunk = this.#chunk ?? this.#begin()
      chunk.write(input, name)
      const position = this.#next++
      const unlisten = signal && onAbort(signal, (error) => this.#abort(position, error))
      this.#waiters.set(position, { resolve, reject, unlisten })
      if (chunk.count >= LIMITS.batchInputs || chunk.byteLength >= LIMITS.batchInputBytes) this.flush()
    })
  }

  take(position: number, value: unknown): void {
    const waiter = this.#settle(position)
    if (!(value instanceof Failure)) waiter?.resolve(value)
    else if (this.#collects) waiter?.resolve(new TaskError(position, value))
    else waiter?.reject(new TaskError(position, value))
  }

  /** Sends what has gathered, without waiting for the end of the turn. */
  flush(): void {
    const chunk = this.#chunk
    this.#chunk = undefined
    if (chunk?.count)
      this.#channel.send(this, { position: this.#next - chunk.count, count: chunk.count, body: chunk.finish() })
  }

  #begin(): PackWriter {
    // A tick comes after every microtask, and so after all the callers that one batch of results has woken.
    process.nextTick(() => this.flush())
    this.#chunk = new PackWriter()
    return this.#chunk
  }

  #abort(position: number, error: ManyhandsError): void {
    this.flush()
    this.#channel.withdraw(this, position)
    this.#settle(position)?.reject(error)
  }

  #settle(position: number): Waiter | undefined {
    const waiter = this.#waiters.get(position)
    this.#waiters.delete(position)
    waiter?.unlisten?.()
    return waiter
  }
}
