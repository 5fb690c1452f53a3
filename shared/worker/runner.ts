import { NO_BYTES } from '../bytes.ts'
import { present } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import { FIRST_EDITION, firstEditionResults } from '../protocol/editions.ts'
import type { Handlers, Notice, Params, Reply } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import type { Note, SandboxFactory } from '../sandbox/contract.ts'
import { splitName } from '../services/names.ts'
import { onAbort, type Signal } from '../signals.ts'
import { Changes, RateLimit, type sleep } from '../time.ts'
import { AssetCache } from './assets.ts'
import { callAsBatch, isCall, resultAsAnswer } from './deployed.ts'
import { Floor } from './floor.ts'
import { fetchMaterials, type Materials } from './materials.ts'
import { Reporter } from './reporter.ts'
import { type Finished, Slot } from './slot.ts'
import { Throttle } from './throttle.ts'

interface Lease {
  peer: Peer
  batch: Notice<'batch'>
  revoked: AbortController
  deliver(finished: Finished): void
  /** For a call, the service. */
  service?: string
  /** Set once they are here. */
  materials?: Materials
  reporter?: Reporter
}

/** A slot, and what it is doing. */
interface Seat {
  slot: Slot
  throttle: Throttle
  lease?: Lease | undefined
  /** Aborting it ends a rest early. */
  rest?: AbortController | undefined
  /** Time spent on batches, less the one that began at `sinceMs`. */
  busyMs: number
  sinceMs: number
}

/** What a worker has done so far. */
export interface Activity {
  results: number
  /** For each slot, the time that it has spent running tasks. */
  busyMs: number[]
}

const UNTOUCHED: Finished = { count: 0, busyMs: 0, body: NO_BYTES }
/** Far more than a master prefetches. */
const MAX_LEASES = LIMITS.slots * 16

/** Runs the batches that a master sends, in their order, on as many slots as it is allowed. */
export class Runner {
  readonly #createSandbox: SandboxFactory
  readonly #sleep: typeof sleep
  readonly #assets = new AssetCache()
  readonly #logs = new RateLimit(LIMITS.logBurst + 1, LIMITS.logsPerSecond)
  readonly #floor = new Floor()
  readonly #changes = new Changes()
  readonly #batches = new Map<number, Lease>()
  readonly #calls = new Map<number, Lease>()
  readonly #seats = new Set<Seat>()
  /** A small `revoke` can overtake its own large `batch`. */
  readonly #revokedEarly = new Set<number>()
  readonly #exits = new Set<Promise<void>>()
  /** One more than the size allows, for calls only. */
  #spare: Seat | undefined
  #size = 0
  #share = 1
  #results = 0

  constructor(createSandbox: SandboxFactory, wait: typeof sleep) {
    this.#createSandbox = createSandbox
    this.#sleep = wait
  }

  handlers(peer: Peer): Handlers {
    return {
      batch: (batch) => {
        const deliver = ({ count, busyMs, body }: Finished): void => {
          const readable = peer.edition === FIRST_EDITION ? firstEditionResults(body, count) : body
          peer.send('result', { lease: batch.lease, count, busyMs, body: readable })
        }
        void this.#accept({ peer, batch, revoked: new AbortController(), deliver })
      },
      revoke: ({ lease }) => this.#revoke(lease),
      unload: ({ job }) => {
        for (const { slot } of this.#seats) slot.unload(job)
      },
    }
  }

  /** Runs a call to a deployed service, ahead of every batch that is waiting. */
  async call(peer: Peer, params: Params<'invoke'>, signal: Signal | undefined): Promise<Reply<'invoke'>> {
    const batch = callAsBatch(params, present(params.deployment))
    // Long tasks may hold every slot for minutes. A call does not wait for those, but gets a slot of its own.
    const patience = setTimeout(() => this.#openSpare(batch.lease), LIMITS.batchBudgetMs)
    const finished = await new Promise<Finished>((deliver, reject) => {
      void this.#accept({ peer, batch, revoked: new AbortController(), deliver, service: splitName(params.name)[0] })
      onAbort(signal, (reason) => {
        this.#revoke(batch.lease)
        reject(reason)
      })
    }).finally(() => clearTimeout(patience))
    return resultAsAnswer(params.name, finished)
  }

  activity(): Activity {
    const nowMs = performance.now()
    const busyMs = Array.from(this.#seats, (seat) => seat.busyMs + (seat.lease ? nowMs - seat.sinceMs : 0))
    return { results: this.#results, busyMs }
  }

  /**
   * Sets the number of slots, and the share of its core that each may use. Slots that are no longer wanted finish
   * their batch first. Resolves once the new ones can run.
   */
  async resize(size: number, share: number = this.#share): Promise<void> {
    if (size === this.#size && share === this.#share) return
    this.#size = size
    this.#share = share
    const added = Array.from({ length: size - this.#seats.size }, () => this.#newSeat())
    for (const seat of added) this.#seats.add(seat)
    for (const [i, seat] of [...this.#seats].entries()) {
      seat.throttle = new Throttle(share, i / Math.max(size, 1))
      seat.rest?.abort()
    }
    if (size === 0) for (const lease of this.#batches.values()) this.#answer(lease, UNTOUCHED)
    const warming = added.map(({ slot }) => slot.warm())
    this.#advance()
    await Promise.all(warming)
  }

  /** Stops what is running, and hands everything back. */
  abandon(): void {
    for (const lease of [...this.#calls.values(), ...this.#batches.values(), ...this.#running()]) {
      this.#answer(lease, UNTOUCHED)
      lease.revoked.abort()
    }
  }

  /** Forgets a master. The next one may give its jobs and leases the same numbers. */
  reset(): void {
    this.abandon()
    this.#revokedEarly.clear()
    for (const { slot, lease } of this.#allSeats()) {
      if (lease) this.#kill(slot)
      else slot.unloadAll()
    }
  }

  /** Resolves once a runner of size 0 has finished its batches and its sandboxes are gone. */
  async emptied(): Promise<void> {
    await this.#changes.until(() => this.#allSeats().length === 0 || this.#size > 0)
    await Promise.all(this.#exits)
  }

  #running(): Lease[] {
    return this.#allSeats().flatMap(({ lease }) => lease ?? [])
  }

  #allSeats(): Seat[] {
    return this.#spare ? [...this.#seats, this.#spare] : [...this.#seats]
  }

  #newSeat(): Seat {
    return {
      slot: new Slot(this.#createSandbox, this.#floor),
      throttle: new Throttle(this.#share, 0),
      busyMs: 0,
      sinceMs: 0,
    }
  }

  #heldByJobs(): boolean {
    return this.#size > 0 && [...this.#seats].every(({ lease }) => lease && !isCall(lease.batch))
  }

  #openSpare(call: number): void {
    if (this.#calls.has(call) && this.#heldByJobs()) this.#spare ??= this.#newSeat()
    this.#advance()
  }

  #queueOf(lease: number): Map<number, Lease> {
    return lease < 0 ? this.#calls : this.#batches
  }

  async #accept(lease: Lease): Promise<void> {
    const { peer, batch } = lease
    if (this.#revokedEarly.delete(batch.lease)) return
    if (this.#size === 0 || this.#queueOf(batch.lease).size >= MAX_LEASES) return this.#answer(lease, UNTOUCHED)
    this.#queueOf(batch.lease).set(batch.lease, lease)
    try {
      lease.materials = await fetchMaterials(this.#assets, peer, batch)
      this.#advance()
    } catch {
      // The job has ended or the master has gone.
      this.#answer(lease, UNTOUCHED)
      this.#advance()
    }
  }

  #revoke(id: number): void {
    const lease = this.#queueOf(id).get(id) ?? this.#running().find(({ batch }) => batch.lease === id)
    lease?.revoked.abort()
    this.#queueOf(id).delete(id)
    if (!lease && id > 0) this.#revokedEarly.add(id)
    for (const oldest of this.#revokedEarly) {
      if (this.#revokedEarly.size <= MAX_LEASES) break
      this.#revokedEarly.delete(oldest)
    }
    this.#advance()
  }

  #advance(): void {
    const firstReady = (queue: Map<number, Lease>): Lease | undefined => {
      for (const lease of queue.values()) if (lease.materials) return lease
      return undefined
    }
    for (const seat of this.#allSeats()) {
      if (seat.lease || seat.rest) continue
      const surplus = seat === this.#spare ? !this.#heldByJobs() : this.#seats.size > this.#size
      // A worker that is leaving still answers the calls that it has taken.
      if (surplus && (this.#size > 0 || this.#calls.size === 0)) {
        if (!this.#seats.delete(seat)) this.#spare = undefined
        this.#kill(seat.slot)
        continue
      }
      const lease = firstReady(this.#calls) ?? (seat === this.#spare ? undefined : firstReady(this.#batches))
      if (!lease?.materials) continue
      const allowanceMs = seat.throttle.allowanceMs(performance.now())
      void (allowanceMs > 0 ? this.#run(seat, lease, lease.materials, allowanceMs) : this.#rest(seat))
    }
    this.#changes.notify()
  }

  async #rest(seat: Seat): Promise<void> {
    seat.rest = new AbortController()
    await this.#sleep(seat.throttle.untilNextPeriodMs(performance.now()), seat.rest.signal)
    seat.rest = undefined
    this.#advance()
  }

  async #run(seat: Seat, lease: Lease, materials: Materials, allowanceMs: number): Promise<void> {
    const { batch, revoked } = lease
    const { slot, throttle } = seat
    this.#queueOf(batch.lease).delete(batch.lease)
    seat.lease = lease
    seat.sinceMs = performance.now()
    const reporter = new Reporter(lease.peer, batch.lease, this.#logs, lease.service)
    lease.reporter = reporter
    const onNote = (note: Note): void => reporter.report(note)
    const budgetMs = Math.min(allowanceMs, LIMITS.batchBudgetMs)
    const finished = await slot.run({ batch, materials, budgetMs, signal: revoked.signal, onNote })
    const spentMs = performance.now() - seat.sinceMs
    throttle.spend(spentMs)
    seat.busyMs += spentMs
    seat.lease = undefined
    // The master plans by the time that a batch takes up, rests included.
    this.#answer(lease, { ...finished, busyMs: finished.busyMs / throttle.share })
    this.#advance()
  }

  #answer(lease: Lease, finished: Finished): void {
    const { batch, revoked } = lease
    const queue = this.#queueOf(batch.lease)
    if (queue.get(batch.lease) === lease) queue.delete(batch.lease)
    lease.reporter?.finish()
    if (revoked.signal.aborted) return
    this.#results += finished.count
    lease.deliver(finished)
  }

  #kill(slot: Slot): void {
    const exit = slot.kill().finally(() => this.#exits.delete(exit))
    this.#exits.add(exit)
  }
}
