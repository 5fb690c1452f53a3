/** What an event loop needs from its platform. */
export interface Clock {
  /** With 0 ms, it calls back on the platform's next turn. It returns the way to cancel. */
  startTimer(callback: () => void, ms: number): () => void
  /** Calls back once the platform has reported every rejection that is unhandled by now. */
  afterRejections(callback: () => void): void
}

/** What is wrong with the input that ran last, apart from its own outcome. */
export interface Fault {
  error: unknown
}

interface Callback {
  run(): void
  /** The index of the input that it belongs to. */
  index: number
  /** Tells two runs of one index apart. */
  turn: number
}

/** The index that stands for the task's top level. */
export const TOP_LEVEL = -1
/** How long an input that is still waiting has to handle a rejection after all, as a Web Worker would let it. */
const GRACE_MS = 1000
/** Timers that ended inputs have left behind. */
const MOST_LEFT_OVER = 1000

/**
 * Runs a task's timers, messages and arriving files, and knows which input each belongs to.
 *
 * Callbacks run only while an input is being waited for, so a task cannot keep a core busy between batches. One that
 * an earlier input left behind still runs then, because libraries share their schedulers between calls, but what it
 * throws or rejects is only reported.
 */
export class EventLoop {
  readonly #clock: Clock
  readonly #onLateError: (index: number, error: unknown) => void
  readonly #timers = new Map<number, { cancel(): void; index: number }>()
  readonly #due: Callback[] = []
  readonly #faults = new Map<unknown, Fault>()
  #lastTimer = 0
  #expected = 0
  #index = TOP_LEVEL
  #turn = 0
  /** The callback of an earlier input that has just run, until its rejections have been reported. */
  #late: Callback | undefined
  #afterLate: (() => void) | undefined
  #fail: ((error: unknown) => void) | undefined
  #cancelGrace: (() => void) | undefined
  #resuming: (() => void) | undefined

  constructor(clock: Clock, onLateError: (index: number, error: unknown) => void) {
    this.#clock = clock
    this.#onLateError = onLateError
  }

  /** The input on whose behalf code is running now. */
  get index(): number {
    return this.#late?.index ?? this.#index
  }

  /** Whether `check` is likely to find something. */
  get hasFaults(): boolean {
    return this.#faults.size > 0
  }

  begin(index: number): void {
    this.#index = index
    this.#turn++
  }

  /** Runs callbacks until `promise` settles, or one of the input's own throws. */
  wait(promise: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const end = (settle: () => void): void => {
        if (this.#fail !== fail) return
        this.#fail = undefined
        this.#cancelGrace?.()
        this.#cancelGrace = undefined
        if (this.#late) this.#afterLate = settle
        else settle()
      }
      const fail = (error: unknown): void => end(() => reject(error))
      this.#fail = fail
      Promise.resolve(promise).then((value) => end(() => resolve(value)), fail)
      this.#resume()
    })
  }

  /** The first error that nothing has handled since the last check. It takes a turn of the platform's event loop. */
  async check(): Promise<Fault | undefined> {
    await new Promise<void>((resolve) => this.#clock.afterRejections(resolve))
    const [fault] = this.#faults.values()
    this.#faults.clear()
    return fault
  }

  /** An exception that no caller can catch. */
  report(error: unknown): void {
    if (this.#late) this.#onLateError(this.#late.index, error)
    else if (this.#fail) this.#fail(error)
    else this.#faults.set({}, { error })
  }

  /** From the platform: `promise` has rejected, and has no handler. */
  rejected(promise: unknown, error: unknown): void {
    if (this.#late) {
      this.#onLateError(this.#late.index, error)
      return
    }
    this.#faults.set(promise, { error })
    if (!this.#fail) return
    // The rejection may be the very reason why the input never settles.
    if (this.#timers.size + this.#expected + this.#due.length === 0) this.#giveUp()
    else if (this.#index !== TOP_LEVEL) this.#cancelGrace ??= this.#clock.startTimer(() => this.#giveUp(), GRACE_MS)
  }

  /** From the platform: `promise` has got a handler after all. */
  handled(promise: unknown): void {
    this.#faults.delete(promise)
  }

  setTimer(callback: () => void, ms: number, repeats = false): number {
    const id = ++this.#lastTimer
    const owned = this.#own(() => {
      if (!this.#timers.has(id)) return
      if (repeats) arm()
      else this.#timers.delete(id)
      callback()
    })
    const arm = (): void => {
      const cancel = this.#clock.startTimer(() => this.#arrive(owned), ms)
      this.#timers.set(id, { cancel, index: owned.index })
    }
    arm()
    return id
  }

  clearTimer(id: number): void {
    this.#timers.get(id)?.cancel()
    this.#timers.delete(id)
  }

  /** For something that comes from outside. Returns the function to call, once, when it has come. */
  expect(callback: () => void): () => void {
    const owned = this.#own(callback)
    this.#expected++
    return () => {
      this.#expected--
      // What the top level began to load is there for whichever input needs it.
      this.#arrive(owned.index === TOP_LEVEL ? this.#own(callback) : owned)
    }
  }

  /** Call it after a batch. It drops the oldest timers that inputs have left behind, past a bound. */
  trim(): void {
    if (this.#timers.size <= MOST_LEFT_OVER) return
    const leftOver = [...this.#timers].filter(([, { index }]) => index !== TOP_LEVEL)
    for (const [id] of leftOver.slice(0, -MOST_LEFT_OVER)) this.clearTimer(id)
  }

  #own(run: () => void): Callback {
    return { run, index: this.index, turn: this.#late?.turn ?? this.#turn }
  }

  #giveUp(): void {
    this.#cancelGrace = undefined
    const [fault] = this.#faults.values()
    if (!fault) return
    // Kept under a key that no late handler can remove, since the input has now failed of it.
    this.#faults.set(fault, fault)
    this.#fail?.(fault.error)
  }

  #arrive(callback: Callback): void {
    this.#due.push(callback)
    this.#runNext()
  }

  #resume(): void {
    if (this.#due.length > 0 && this.#resuming === undefined) {
      this.#resuming = this.#clock.startTimer(() => {
        this.#resuming = undefined
        this.#runNext()
      }, 0)
    }
  }

  #runNext(): void {
    const callback = this.#fail && !this.#late ? this.#due.shift() : undefined
    if (!callback) return
    if (callback.turn !== this.#turn) this.#late = callback
    try {
      callback.run()
    } catch (error) {
      this.report(error)
    }
    if (this.#late) this.#clock.afterRejections(() => this.#endLate())
    else this.#resume()
  }

  #endLate(): void {
    this.#late = undefined
    this.#afterLate?.()
    this.#afterLate = undefined
    this.#resume()
  }
}
