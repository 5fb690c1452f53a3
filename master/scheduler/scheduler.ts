import { Board } from './board.ts'
import type { Instruction, JobFacts, SchedulerEvent, Span, WorkerFacts } from './events.ts'
import { distribute, fill } from './placement.ts'
import { takeResults } from './results.ts'
import { Cost, type JobState, suits, type WorkerState } from './state.ts'
import { passTime } from './stragglers.ts'

/** A worker can make its round trip look as long as it likes, and would be sent more for it. */
const LONGEST_RTT_MS = 2000

/** Decides who runs what. It does no I/O and reads no clock: events go in, and instructions come out. */
export class Scheduler {
  readonly #board = new Board()

  handle(event: SchedulerEvent, nowMs: number): Instruction[] {
    const board = this.#board
    board.nowMs = nowMs
    board.instructions = []
    this.#apply(event)
    return board.instructions
  }

  /** What a lease covers, if `worker` holds it. */
  leaseOf(worker: string, id: number): ({ job: number } & Span) | undefined {
    const lease = this.#board.leases.get(id)
    if (lease?.worker.id !== worker) return undefined
    return { job: lease.piece.job.key, start: lease.piece.start, count: lease.piece.count }
  }

  /** The jobs that `worker` is running now, and since when. */
  runningOn(worker: string): { job: number; startedMs: number }[] {
    const leases = this.#board.workers.get(worker)?.running ?? []
    return Array.from(leases, ({ piece, startedMs = 0 }) => ({ job: piece.job.key, startedMs }))
  }

  /** Whether `worker` has been given any of a job, and so may fetch its code. */
  hasWorkedOn(worker: string, key: number): boolean {
    const job = this.#board.jobs.get(key)
    return job !== undefined && this.#board.workers.get(worker)?.costs.has(job) === true
  }

  /** How many inputs a job should have at hand, running or not, for every slot to stay busy. */
  appetite(key: number): number {
    return 32 + 2 * this.#board.totalSlots + 4 * this.leasedInputs(key)
  }

  leasedInputs(key: number): number {
    return this.#board.jobs.get(key)?.leasedInputs ?? 0
  }

  get hasJobs(): boolean {
    return this.#board.jobs.size > 0
  }

  get totalSlots(): number {
    return this.#board.totalSlots
  }

  /** How many workers could run a job, counting no further than `enough`. */
  countWorkers(key: number, enough = Number.POSITIVE_INFINITY): number {
    const job = this.#board.jobs.get(key)
    let count = 0
    for (const worker of this.#board.workers.values()) {
      if (!job || (worker.slots > 0 && suits(worker, job) && ++count >= enough)) break
    }
    return count
  }

  #apply(event: SchedulerEvent): void {
    const board = this.#board
    switch (event.type) {
      case 'WorkerJoined':
        this.#join(event.worker)
        break
      case 'WorkerChanged': {
        const worker = board.workers.get(event.worker)
        if (!worker) break
        worker.rttMs = Math.min(event.rttMs ?? worker.rttMs, LONGEST_RTT_MS)
        this.#resize(worker, event.slots ?? worker.slots)
        break
      }
      case 'WorkerLeft':
        this.#leave(event.worker)
        break
      case 'JobStarted':
        this.#start(event.job)
        break
      case 'InputsAdded': {
        const { start, count, bytes } = event
        const job = board.jobs.get(event.job)
        if (!job || count === 0) break
        board.enqueue({ job, start, count, bytesEach: bytes / count, votes: [], leases: [], queued: false }, 'fresh')
        distribute(board)
        break
      }
      case 'JobEnded': {
        const job = board.jobs.get(event.job)
        if (job) this.#end(job)
        break
      }
      case 'BatchReturned':
        this.#return(event)
        break
      case 'TimePassed':
        passTime(board)
    }
  }

  #join(facts: WorkerFacts): void {
    const worker: WorkerState = {
      ...facts,
      slots: 0,
      rttMs: 0,
      running: new Set(),
      waiting: new Set(),
      waitingMs: 0,
      costs: new Map(),
      stalls: 0,
      restsUntilMs: 0,
      standing: 'new',
    }
    this.#board.workers.set(worker.id, worker)
    this.#resize(worker, facts.slots)
  }

  #resize(worker: WorkerState, slots: number): void {
    const board = this.#board
    const shrinks = slots < worker.slots
    board.totalSlots += slots - worker.slots
    worker.slots = slots
    if (shrinks) for (const lease of [...worker.waiting]) board.takeBack(lease)
    board.review(worker)
    if (shrinks) distribute(board)
    fill(board, worker)
  }

  #leave(id: string): void {
    const board = this.#board
    const worker = board.workers.get(id)
    if (!worker) return
    board.workers.delete(id)
    this.#resize(worker, 0)
    for (const lease of [...worker.running]) board.takeBack(lease)
    distribute(board)
  }

  #start(facts: JobFacts): void {
    const board = this.#board
    board.jobs.set(facts.key, {
      ...facts,
      fresh: [],
      redo: [],
      queuedInputs: 0,
      leasedInputs: 0,
      running: new Set(),
      waiting: new Set(),
      cost: new Cost(),
      served: board.servedFloor,
      servedAtMs: board.nowMs,
      weight: 2 ** Math.max(-20, Math.min(facts.policy.priority, 20)),
    })
  }

  #end(job: JobState): void {
    const board = this.#board
    board.jobs.delete(job.key)
    board.runnable.delete(job)
    for (const lease of [...job.waiting, ...job.running]) board.revoke(lease)
    for (const worker of board.workers.values()) {
      if (worker.costs.delete(job)) board.instructions.push({ type: 'Unload', worker: worker.id, job: job.key })
    }
    distribute(board)
  }

  #return({ worker, lease: id, results, busyMs }: SchedulerEvent & { type: 'BatchReturned' }): void {
    const board = this.#board
    const lease = board.leases.get(id)
    // Late, repeated, or never this worker's to answer.
    if (lease?.worker.id !== worker || results.count > lease.piece.count) return
    const { job } = lease.piece
    const queuedBefore = job.queuedInputs
    if (takeResults(board, lease, results, busyMs)) this.#end(job)
    else if (job.queuedInputs > queuedBefore) distribute(board)
    fill(board, lease.worker)
  }
}
