/** The one timer that a realm needs from its platform. It returns the way to cancel. */
export type StartTimer = (callback: () => void, ms: number) => () => void

type Callback = (...args: unknown[]) => void

/** A task's timers. They end with the batch that set them, so that a finished job cannot keep a core busy. */
export class Timers {
  readonly #start: StartTimer
  readonly #onError: (error: unknown) => void
  readonly #cancels = new Map<number, () => void>()
  #lastId = 0

  constructor(start: StartTimer, onError: (error: unknown) => void) {
    this.#start = start
    this.#onError = onError
  }

  globals(): object {
    const clear = (id: number): void => {
      this.#cancels.get(id)?.()
      this.#cancels.delete(id)
    }
    return {
      setTimeout: (callback: Callback, ms = 0, ...args: unknown[]) =>
        this.#set(++this.#lastId, callback, ms, args, false),
      setInterval: (callback: Callback, ms = 0, ...args: unknown[]) =>
        this.#set(++this.#lastId, callback, ms, args, true),
      clearTimeout: clear,
      clearInterval: clear,
      queueMicrotask: (callback: () => void) => void Promise.resolve().then(callback).catch(this.#onError),
    }
  }

  clear(): void {
    for (const cancel of this.#cancels.values()) cancel()
    this.#cancels.clear()
  }

  #set(id: number, callback: Callback, ms: number, args: unknown[], repeats: boolean): number {
    const fire = (): void => {
      if (repeats) this.#set(id, callback, ms, args, true)
      else this.#cancels.delete(id)
      try {
        callback(...args)
      } catch (error) {
        this.#onError(error)
      }
    }
    this.#cancels.set(id, this.#start(fire, Number(ms) || 0))
    return id
  }
}
