import type { JobRecord, MasterRecord, NewResults, Store } from '../store/store.ts'
import type { Dispatcher } from './dispatcher.ts'
import type { InputSource, SourcedJob } from './input-source.ts'

/** This master, as one of those that claim inputs from a shared store. */
export interface Claimant {
  readonly id: string
  readonly others: readonly MasterRecord[]
  /** Votes are counted within one master, so volunteers that are too few for a quorum are sent to the first master. */
  gatherVolunteers(): void
}

/** How long results wait for a second opinion before their inputs are released to the other masters. */
const STARVED_MS = 3000
/** How long this master then claims nothing, so that another can. */
const BACKOFF_MS = 2000
/** How long it trusts that an unchanged job has nothing to claim. */
const EMPTY_MS = 400

/** A job's inputs in a shared store. This master claims what its workers can use, and releases what they cannot. */
export class ClaimedInputs implements InputSource {
  readonly #job: SourcedJob
  readonly #store: Store
  readonly #dispatcher: Dispatcher
  readonly #claimant: Claimant
  /** Counts the releases, so that an answer about claims from before one is ignored. */
  #epoch = 0
  #starvedSinceMs: number | undefined
  #claiming = false
  #backsOffUntilMs = 0
  /** The job's revision when there was last nothing to claim. */
  #emptyAt: { revision: number; atMs: number } | undefined

  constructor(job: SourcedJob, store: Store, dispatcher: Dispatcher, claimant: Claimant) {
    this.#job = job
    this.#store = store
    this.#dispatcher = dispatcher
    this.#claimant = claimant
  }

  get busyElsewhere(): boolean {
    return this.#job.record.claimed > 0 || this.#othersHaveSlots
  }

  /** Releases this master's claims, so that any master can take them. */
  restart(): Promise<void> {
    this.#epoch++
    this.#starvedSinceMs = undefined
    this.#emptyAt = undefined
    const released = this.#store.releaseClaims(this.#job.record.key, this.#claimant.id)
    this.#job.reschedule()
    return released
  }

  /** The next `reconcile` claims them, unless another master is first. */
  added(): void {}

  reconcile(starved: boolean): void {
    this.#starvedSinceMs = starved ? (this.#starvedSinceMs ?? Date.now()) : undefined
    this.#claimAll().catch(this.#job.halt)
  }

  async storeResults(results: NewResults): Promise<JobRecord | undefined> {
    const epoch = this.#epoch
    const record = await this.#store.addResults(this.#job.record.key, { ...results, master: this.#claimant.id })
    // Another master has taken these inputs over, and may have taken more.
    if (!record && this.#job.isOpen() && epoch === this.#epoch) this.restart().catch(this.#job.halt)
    return record
  }

  get #othersHaveSlots(): boolean {
    return this.#claimant.others.some(({ slots }) => slots > 0)
  }

  async #claimAll(): Promise<void> {
    for (let claimed = true; claimed && this.#job.isOpen(); ) claimed = await this.#claimOrRelease()
  }

  /** Returns whether it claimed anything. */
  async #claimOrRelease(): Promise<boolean> {
    const { scheduler } = this.#dispatcher
    const { key, revision } = this.#job.record
    const [epoch, nowMs] = [this.#epoch, Date.now()]
    if (this.#claiming || nowMs < this.#backsOffUntilMs) return false
    const stuck = nowMs - (this.#starvedSinceMs ?? nowMs) > STARVED_MS && this.#othersHaveSlots
    const idle = scheduler.countWorkers(key, 1) === 0
    if (scheduler.leasedInputs(key) === 0 && (stuck || (idle && scheduler.queuedInputs(key) > 0))) {
      if (stuck) this.#backsOffUntilMs = nowMs + BACKOFF_MS
      await this.restart()
      if (stuck) this.#claimant.gatherVolunteers()
      return false
    }
    const wanted = idle ? 0 : scheduler.shortfall(key)
    const justAsked = this.#emptyAt?.revision === revision && nowMs - this.#emptyAt.atMs < EMPTY_MS
    if (wanted === 0 || justAsked) return false
    this.#claiming = true
    try {
      const [spans] = await Promise.all([
        this.#store.claim(key, this.#claimant.id, wanted),
        this.#job.loadCheckpoints(),
      ])
      this.#emptyAt = spans.length === 0 ? { revision, atMs: nowMs } : undefined
      for (const span of epoch === this.#epoch ? spans : [])
        this.#dispatcher.tell({ type: 'InputsAdded', job: key, ...span })
      return spans.length > 0
    } finally {
      this.#claiming = false
    }
  }
}
