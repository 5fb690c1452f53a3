import { ManyhandsError, present } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import { FIRST_EDITION, firstEditionResults } from '../protocol/editions.ts'
import type { Handlers, Notice, Params, Reply } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import type { Note, SandboxFactory } from '../sandbox/contract.ts'
import { splitName } from '../services/names.ts'
import { onAbort, type Signal } from '../signals.ts'
import { Changes, RateLimit, type sleep } from '../time.ts'
import { wakingMs } from '../waking.ts'
import { runCalls } from './call-batch.ts'
import { CallQueues } from './call-queues.ts'
import { Call, type CallQueue } from './calls.ts'
import type { Thrift } from './downloads.ts'
import { Floor } from './floor.ts'
import { Lease } from './lease.ts'
import { type Materials, Supplier } from './materials.ts'
import { Outbox } from './outbox.ts'
import { Reporter } from './reporter.ts'
import { Slot } from './slot.ts'
import { Throttle } from './throttle.ts'

/** A slot, and what it is doing. */
interface Seat {
  slot: Slot
  throttle: Throttle
  running?: Lease | Call[] | undefined
  /** Aborting it ends a rest early. */
  rest?: AbortController | undefined
  /** Time spent running, less the spell that began at `sinceMs`. */
  busyMs: number
  sinceMs: number
}

/** What a worker has done so far. */
export interface Activity {
  results: number
  /** For each slot, the time that it has spent running tasks. */
  busyMs: number[]
}

/** Far more than a master prefetches. */
const MAX_LEASES = LIMITS.slots * 16

/** Made once, since an error's stack costs more than a small batch. */
const ANSWERED = new ManyhandsError('cancelled', 'The batch has been answered.')

/** Runs the batches and calls that a master sends, in their order, on as many slots as it is allowed. */
export class Runner {
  /** Told when no sandbox will start any more. */
  onBroken: (error: unknown) => void = () => {}
  readonly #createSandbox: SandboxFactory
  readonly #sleep: typeof sleep
  readonly #supplier: Supplier
  readonly #outbox = new Outbox()
  readonly #logs = new RateLimit(LIMITS.logBurst + 1, LIMITS.logsPerSecond)
  readonly #floor = new Floor()
  readonly #changes = new Changes()
  /** Every batch that is not yet answered, running or not, in the order in which they came. */
  readonly #leases = new Map<number, Lease>()
  readonly #running = new Set<Lease>()
  readonly #calls: CallQueues
  readonly #seats = new Set<Seat>()
  /** A small `revoke` can overtake its own large `batch`. */
  readonly #revokedEarly = new Set<number>()
  readonly #exits = new Set<Promise<void>>()
  /** One more than the size allows, for calls only. */
  #spare: Seat | undefined
  #patience: ReturnType<typeof setTimeout> | undefined
  #advancing = false
  #lendsGpu = false
  #size = 0
  #share = 1
  #results = 0

  constructor(createSandbox: SandboxFactory, wait: typeof sleep, thrift: Thrift = {}) {
    this.#supplier = new Supplier(thrift)
    this.#calls = new CallQueues(this.#supplier, () => this.#advance())
    this.#createSandbox = createSandbox
    this.#sleep = wait
  }

  handlers(peer: Peer): Handlers {
    return {
      batch: (batch) => void this.#accept(peer, batch),
      revoke: ({ lease }) => this.#revoke(lease),
      unload: ({ job }) => {
        for (const { slot } of this.#seats) slot.unload(job)
      },
    }
  }

  /** Runs a call to a deployed service, ahead of every batch that is waiting. */
  call(peer: Peer, params: Params<'invoke'>, signal: Signal | undefined): Promise<Reply<'invoke'>> {
    const call = new Call(peer, params, present(params.deployment))
    peer.heartbeat.hurry()
    if (this.#size === 0) call.refuse()
    else this.#calls.add(call)
    onAbort(signal, (reason) => call.refuse(reason))
    this.#awaitSeat()
    // The other calls of this frame come along.
    if (!this.#advancing) queueMicrotask(() => this.#advance())
    this.#advancing = true
    return call.answer
  }

  activity(): Activity {
    const nowMs = wakingMs()
    const busyMs = Array.from(this.#seats, (seat) => seat.busyMs + (seat.running ? nowMs - seat.sinceMs : 0))
    return { results: this.#results, busyMs }
  }

  /**
   * Sets the number of slots, and the share of its core that each may use. Slots that are no longer wanted finish
   * their slice first. Resolves once the new ones can run.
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
    if (size === 0) for (const lease of this.#leases.values()) if (!this.#running.has(lease)) this.#answer(lease)
    const warming = added.map(({ slot }) => slot.warm())
    this.#advance()
    await Promise.all(warming)
  }

  /** The worker holds to this itself, whatever a master sends. */
  lendGpu(lends: boolean): void {
    this.#lendsGpu = lends
    if (lends) return
    for (const lease of this.#leases.values()) if (lease.rest.task.gpu) this.#answer(lease)
    for (const { slot } of this.#seats) slot.unloadGpu()
  }

  /** Sends the results that are being held back. */
  flush(): void {
    this.#outbox.flush()
  }

  /** Sends what has been done of each batch, for a worker that is about to leave. */
  deliverBegun(): void {
    for (const lease of this.#leases.values()) if (lease.begun) this.#answer(lease)
    this.flush()
  }

  /** Stops what is running, delivers what has been done, and hands the rest back. */
  abandon(): void {
    for (const lease of this.#leases.values()) this.#answer(lease)
    this.flush()
    const running = this.#allSeats().flatMap(({ running }) => (Array.isArray(running) ? running : []))
    for (const call of [...running, ...this.#calls.clear()]) call.refuse()
    clearTimeout(this.#patience)
    this.#patience = undefined
  }

  /** Forgets a master. The next one may give its jobs and leases the same numbers. */
  reset(): void {
    this.abandon()
    this.#revokedEarly.clear()
    for (const { slot, running } of this.#allSeats()) {
      if (running) this.#kill(slot)
      else slot.unloadAll()
    }
  }

  /** Resolves once a runner of size 0 has finished its batches and its sandboxes are gone. */
  async emptied(): Promise<void> {
    await this.#changes.until(() => this.#allSeats().length === 0 || this.#size > 0)
    await Promise.all(this.#exits)
  }

  #allSeats(): Seat[] {
    return this.#spare ? [...this.#seats, this.#spare] : [...this.#seats]
  }

  #newSeat(): Seat {
    const slot = new Slot(this.#createSandbox, this.#floor, (error) => this.onBroken(error))
    return { slot, throttle: new Throttle(this.#share, 0), busyMs: 0, sinceMs: 0 }
  }

  #heldByJobs(): boolean {
    return this.#size > 0 && [...this.#seats].every(({ running }) => running instanceof Lease)
  }

  /** Long tasks may hold every slot for minutes. A call does not wait for those, but gets a slot of its own. */
  #awaitSeat(): void {
    this.#patience ??= setTimeout(() => {
      this.#patience = undefined
      if (!this.#calls.any) return
      if (this.#heldByJobs()) this.#spare ??= this.#newSeat()
      this.#awaitSeat()
      this.#advance()
    }, LIMITS.batchBudgetMs)
  }

  async #accept(peer: Peer, batch: Notice<'batch'>): Promise<void> {
    if (this.#revokedEarly.delete(batch.lease)) return
    const lease = new Lease(peer, batch)
    peer.heartbeat.hurry()
    if (this.#size === 0 || this.#leases.size >= MAX_LEASES || (batch.task.gpu && !this.#lendsGpu))
      return this.#answer(lease)
    this.#leases.set(lease.id, lease)
    try {
      lease.materials = await this.#supplier.fetch(peer, batch)
    } catch {
      // The job has ended or the master has gone.
      this.#answer(lease)
    }
    this.#advance()
  }

  #revoke(id: number): void {
    const lease = this.#leases.get(id)
    this.#leases.delete(id)
    lease?.revoked.abort()
    if (!lease) this.#revokedEarly.add(id)
    for (const oldest of this.#revokedEarly) {
      if (this.#revokedEarly.size <= MAX_LEASES) break
      this.#revokedEarly.delete(oldest)
    }
    this.#advance()
  }

  #nextLease(): Lease | undefined {
    for (const lease of this.#leases.values()) {
      if (!lease.materials || this.#running.has(lease)) continue
      if (!lease.rest.task.gpu || ![...this.#running].some(({ rest }) => rest.task.gpu)) return lease
    }
    return undefined
  }

  #advance(): void {
    this.#advancing = false
    const free = this.#allSeats().filter((seat) => !seat.running && !seat.rest)
    for (const [i, seat] of free.entries()) {
      const surplus = seat === this.#spare ? !this.#heldByJobs() : this.#seats.size > this.#size
      // A worker that is leaving still answers the calls that it has taken.
      if (surplus && (this.#size > 0 || !this.#calls.any)) {
        if (!this.#seats.delete(seat)) this.#spare = undefined
        this.#kill(seat.slot)
        continue
      }
      const next = this.#calls.next() ?? (seat === this.#spare ? undefined : this.#nextLease())
      // The master sends more only when it has the results.
      if (!next && seat !== this.#spare) this.flush()
      if (!next?.materials) continue
      const allowanceMs = seat.throttle.allowanceMs(wakingMs())
      if (allowanceMs <= 0) void this.#rest(seat)
      else if (next instanceof Lease) void this.#runSlice(seat, next, next.materials, allowanceMs)
      else void this.#runCalls(seat, next, next.materials, free.length - i)
    }
    this.#changes.notify()
  }

  async #rest(seat: Seat): Promise<void> {
    seat.rest = new AbortController()
    await this.#sleep(seat.throttle.untilNextPeriodMs(wakingMs()), seat.rest.signal)
    seat.rest = undefined
    this.#advance()
  }

  async #occupy<T>(seat: Seat, running: Lease | Call[], action: () => Promise<T>): Promise<T> {
    const { throttle } = seat
    seat.running = running
    seat.sinceMs = wakingMs()
    const outcome = await action()
    const spentMs = wakingMs() - seat.sinceMs
    throttle.spend(spentMs)
    seat.busyMs += spentMs
    seat.running = undefined
    return outcome
  }

  async #runSlice(seat: Seat, lease: Lease, materials: Materials, allowanceMs: number): Promise<void> {
    this.#running.add(lease)
    lease.reporter ??= new Reporter(lease.peer, lease.id, this.#logs, undefined)
    const onNote = (note: Note): void => lease.reporter?.report(note)
    const work = {
      batch: lease.rest,
      materials,
      budgetMs: Math.min(allowanceMs, LIMITS.batchBudgetMs),
      signal: lease.revoked,
      onNote,
    }
    const slice = await this.#occupy(seat, lease, () => seat.slot.run(work))
    this.#running.delete(lease)
    if (!lease.revoked.aborted) this.#results += slice.count
    // The master plans by the time that a batch takes up, rests included.
    const goesOn = lease.add({ ...slice, busyMs: slice.busyMs / seat.throttle.share })
    if (!goesOn || this.#size === 0 || lease.revoked.aborted) this.#answer(lease, work.batch.holdMs)
    this.#advance()
  }

  async #runCalls(seat: Seat, queue: CallQueue, materials: Materials, freeSlots: number): Promise<void> {
    const { calls, batch } = this.#calls.take(queue, freeSlots)
    const { peer, params } = present(calls[0])
    const reporter = new Reporter(peer, batch.lease, this.#logs, splitName(params.name)[0])
    const requeue = (unbegun: Call[]): void => {
      this.#calls.putBack(unbegun)
      this.#awaitSeat()
      this.#advance()
    }
    const work = { batch, materials, onNote: (note: Note) => reporter.report(note) }
    const answered = await this.#occupy(seat, calls, () => runCalls(seat.slot, calls, work, requeue))
    queue.noteBatch(calls.length, answered)
    this.#results += answered
    this.#advance()
  }

  /** Delivers what has been done of a batch, and hands back the rest. */
  #answer(lease: Lease, holdMs = 0): void {
    const { id, peer, revoked } = lease
    if (this.#leases.get(id) === lease) this.#leases.delete(id)
    lease.reporter?.finish()
    if (revoked.aborted) return
    const { count, busyMs, body } = lease.finished
    const readable = peer.edition === FIRST_EDITION ? firstEditionResults(body, count) : body
    this.#outbox.add(
      () => peer.send('result', { lease: id, count, busyMs, body: readable }),
      body.length,
      this.#size > 0 ? holdMs : 0,
    )
    revoked.abort(ANSWERED)
  }

  #kill(slot: Slot): void {
    const exit = slot.kill().finally(() => this.#exits.delete(exit))
    this.#exits.add(exit)
  }
}
