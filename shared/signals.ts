import { ManyhandsError } from './errors.ts'

type Listener = (error: ManyhandsError) => void

/** An AbortController and its signal in one, for paths where the real ones would cost more than the call itself. */
export class Cancellation {
  reason: ManyhandsError | undefined
  #listeners: Listener[] = []
  #controller: AbortController | undefined

  get aborted(): boolean {
    return this.reason !== undefined
  }

  /** A real signal, made only if someone asks. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController()
    if (this.reason) this.#controller.abort(this.reason)
    return this.#controller.signal
  }

  abort(reason: ManyhandsError = new ManyhandsError('cancelled', 'Cancelled.')): void {
    if (this.reason) return
    this.reason = reason
    this.#controller?.abort(reason)
    for (const listener of this.#listeners.splice(0)) listener(reason)
  }

  listen(listener: Listener): () => void {
    if (this.reason) listener(this.reason)
    // Most have one listener, and `push` would make room for seventeen.
    else if (this.#listeners.length === 0) this.#listeners = [listener]
    else this.#listeners.push(listener)
    return () => {
      const at = this.#listeners.indexOf(listener)
      if (at >= 0 && at === this.#listeners.length - 1) this.#listeners.pop()
      else if (at >= 0) this.#listeners.splice(at, 1)
    }
  }
}

export type Signal = AbortSignal | Cancellation

function nothing(): void {}

export function abortError({ reason }: Signal): ManyhandsError {
  return reason instanceof ManyhandsError ? reason : new ManyhandsError('cancelled', 'Cancelled.', { cause: reason })
}

/** Calls `listener` when `signal` aborts, at once if it already has. Returns the way to stop listening. */
export function onAbort(signal: Signal | undefined, listener: Listener): () => void {
  if (!signal) return nothing
  if (signal instanceof Cancellation) return signal.listen(listener)
  const call = (): void => listener(abortError(signal))
  if (signal.aborted) call()
  else signal.addEventListener('abort', call, { once: true })
  return () => signal.removeEventListener('abort', call)
}
