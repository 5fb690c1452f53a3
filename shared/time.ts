import { Cancellation, onAbort, type Signal } from './signals.ts'

/** The longest delay that `setTimeout` honours. */
export const MAX_TIMER_MS = 2 ** 31 - 1

/** Resolves after `ms`, or as soon as `signal` aborts. */
export function sleep(ms: number, signal?: Signal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve()
    const wake = (): void => {
      clearTimeout(timer)
      unlisten()
      resolve()
    }
    const timer = setTimeout(wake, ms)
    const unlisten = onAbort(signal, wake)
  })
}

/** Rejects unless `action` settles within `ms`. It is for clients that would wait for ever for a server that has gone. */
export function withTimeout<T>(ms: number, action: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer in ${ms} ms`)), ms)
    action.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}

/** The pause before a retry. Half of it is random, so that workers do not return to a master in step. */
export function backoffMs(attempt: number, random: () => number = Math.random): number {
  return Math.min(200 * 2 ** attempt, 5000) * (0.5 + random() / 2)
}

/** A condition variable: waiters look again each time the state behind it changes. */
export class Changes {
  readonly #waiters = new Set<() => void>()

  notify(): void {
    for (const waiter of this.#waiters) waiter()
  }

  /** Resolves once `ready` holds, `ms` have passed, or `signal` aborts. */
  async within(ms: number, ready: () => unknown, signal?: Signal): Promise<void> {
    const over = new Cancellation()
    const timer = setTimeout(() => over.abort(), ms)
    const unlisten = onAbort(signal, () => over.abort())
    await this.until(ready, over).catch(() => {})
    clearTimeout(timer)
    unlisten()
  }

  /** Resolves once `ready` holds, and rejects if `signal` aborts first. */
  until(ready: () => unknown, signal?: Signal): Promise<void> {
    if (ready()) return Promise.resolve()
    return new Promise((resolve, reject) => {
      const waiter = (): void => {
        if (!ready()) return
        this.#waiters.delete(waiter)
        unlisten()
        resolve()
      }
      this.#waiters.add(waiter)
      const unlisten = onAbort(signal, (error) => {
        this.#waiters.delete(waiter)
        reject(error)
      })
    })
  }
}

/** A token bucket: `burst` at once, then `perSecond`. */
export class RateLimit {
  readonly #burst: number
  readonly #perMs: number
  #tokens: number
  #lastMs: number | undefined

  constructor(burst: number, perSecond: number) {
    this.#burst = burst
    this.#tokens = burst
    this.#perMs = perSecond / 1000
  }

  take(nowMs: number = Date.now()): boolean {
    const earned = Math.max(0, nowMs - (this.#lastMs ?? nowMs)) * this.#perMs
    this.#tokens = Math.min(this.#burst, this.#tokens + earned)
    this.#lastMs = nowMs
    if (this.#tokens < 1) return false
    this.#tokens -= 1
    return true
  }
}

/** Adds up the time in which at least one of several things is under way. */
export class Stopwatch {
  /** How many are under way. */
  running = 0
  readonly #now: () => number
  #totalMs = 0
  #sinceMs = 0

  constructor(now: () => number = Date.now) {
    this.#now = now
  }

  get ms(): number {
    return this.#totalMs + (this.running > 0 ? this.#now() - this.#sinceMs : 0)
  }

  start(): void {
    if (this.running++ === 0) this.#sinceMs = this.#now()
  }

  stop(): void {
    if (--this.running === 0) this.#totalMs += this.#now() - this.#sinceMs
  }
}
