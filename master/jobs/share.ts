import type { Dispatcher } from '../dispatcher.ts'
import type { MasterRecord, Store } from '../store/store.ts'

/** This master among those on a shared store. */
export interface Membership {
  readonly id: string
  readonly others: readonly MasterRecord[]
  /** Votes are counted within one master, so volunteers that are too few for a quorum gather at the first of them. */
  gather(): void
}

/** How long results wait for a second opinion before the inputs are offered to the other masters. */
const STARVED_MS = 3000
const REST_MS = 2000

/** The part of a job that this master has claimed. It claims what its workers can use, and gives back what they cannot. */
export class Share {
  /** Changes when the claims are given back, so that answers about the earlier ones can be told. */
  epoch = 0
  starvedSinceMs: number | undefined
  readonly #key: number
  readonly #parts: { store: Store; dispatcher: Dispatcher; membership: Membership }
  readonly #schedule: () => void
  #claiming = false
  #restsUntilMs = 0
  /** The job's revision when there was last nothing to claim. */
  #emptyAt: { revision: number; atMs: number } | undefined

  /** `schedule` starts the job in the scheduler, with no inputs. */
  constructor(key: number, store: Store, dispatcher: Dispatcher, membership: Membership, schedule: () => void) {
    this.#key = key
    this.#parts = { store, dispatcher, membership }
    this.#schedule = schedule
  }

  /** Drops the work in hand, and lets any master claim it. */
  reset(): Promise<void> {
    const { store, dispatcher, membership } = this.#parts
    this.epoch++
    this.starvedSinceMs = undefined
    this.#emptyAt = undefined
    const released = store.releaseClaims(this.#key, membership.id)
    dispatcher.tell({ type: 'JobEnded', job: this.#key })
    this.#schedule()
    return released
  }

  /** Returns whether it claimed anything. `prepare` runs before the scheduler hears of new inputs. */
  async review(revision: number, prepare: () => Promise<void>): Promise<boolean> {
    const { store, dispatcher, membership } = this.#parts
    const { scheduler } = dispatcher
    const [key, epoch, nowMs] = [this.#key, this.epoch, Date.now()]
    if (this.#claiming || nowMs < this.#restsUntilMs) return false
    const stuck =
      nowMs - (this.starvedSinceMs ?? nowMs) > STARVED_MS && membership.others.some(({ slots }) => slots > 0)
    const idle = scheduler.countWorkers(key, 1) === 0
    if (scheduler.leasedInputs(key) === 0 && (stuck || (idle && scheduler.queuedInputs(key) > 0))) {
      if (stuck) this.#restsUntilMs = nowMs + REST_MS
      await this.reset()
      if (stuck) membership.gather()
      return false
    }
    const wanted = idle ? 0 : scheduler.shortfall(key)
    const justAsked = this.#emptyAt?.revision === revision && nowMs - this.#emptyAt.atMs < 400
    if (wanted === 0 || justAsked) return false
    this.#claiming = true
    try {
      const [spans] = await Promise.all([store.claim(key, membership.id, wanted), prepare()])
      this.#emptyAt = spans.length === 0 ? { revision, atMs: nowMs } : undefined
      for (const span of epoch === this.epoch ? spans : []) dispatcher.tell({ type: 'InputsAdded', job: key, ...span })
      return spans.length > 0
    } finally {
      this.#claiming = false
    }
  }
}
