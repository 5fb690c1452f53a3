import { IdTable } from '../../shared/id-table.ts'
import type { Instruction } from './events.ts'
import { Line } from './line.ts'
import { allowance, expectedRunMs, expectedTransferMs, wantsPrefetch } from './sizing.ts'
import { Cost, isStalled, type JobState, type Lease, type Piece, type WorkerState } from './state.ts'
import { BATCH_BYTES, Window } from './window.ts'

/** Who holds what. It decides nothing: it makes each move, and keeps the indexes that make decisions cheap. */
export class Board {
  nowMs = 0
  instructions: Instruction[] = []
  readonly workers = new Map<string, WorkerState>()
  readonly jobs = new Map<number, JobState>()
  readonly leases = new IdTable<Lease>()
  /** Workers with a free slot, longest without new work first. */
  readonly idle = new Line<WorkerState>()
  /** Workers with every slot busy, and room to prefetch. */
  readonly hungry = new Line<WorkerState>()
  readonly resting = new Line<WorkerState>()
  /** Jobs with something queued. */
  readonly runnable = new Set<JobState>()
  /** The volunteers that are connected. `streak` is their run of confirmed batches. */
  readonly volunteers = new Map<string, { streak: number; workers: number }>()
  readonly banned = new Set<string>()
  /** How many workers each address has. */
  readonly addresses = new Map<string, number>()
  readonly window = new Window()
  readonly random: () => number
  totalSlots = 0
  draining = false
  /** Until then, volunteers that lost their link may be on their way back, and count as if they were there. */
  expectsUntilMs = 0
  /** The `served` of the job chosen last. A job that had nothing to run does not get to catch up from further back. */
  servedFloor = 0
  #lastLease = 0

  constructor(random: () => number) {
    this.random = random
  }

  enqueue(piece: Piece, queue: 'fresh' | 'redo'): void {
    if (piece.queued) return
    const { job } = piece
    const pieces = job[queue]
    let at = pieces.length
    while (at > 0 && (pieces[at - 1] as Piece).start > piece.start) at--
    pieces.splice(at, 0, piece)
    piece.queued = true
    job.queuedInputs += piece.count
    if (this.runnable.has(job)) return
    job.served = Math.max(this.served(job), this.servedFloor)
    this.runnable.add(job)
  }

  dequeue(piece: Piece): void {
    if (!piece.queued) return
    const { job } = piece
    if (job.fresh[0] === piece) job.fresh.shift()
    else if (!remove(job.redo, piece)) remove(job.fresh, piece)
    piece.queued = false
    job.queuedInputs -= piece.count
    if (job.queuedInputs === 0) this.runnable.delete(job)
  }

  grant(worker: WorkerState, piece: Piece): void {
    const { job, start, count } = piece
    const runMs = expectedRunMs(worker, job, count)
    const { budgetMs, holdMs } = allowance(worker, runMs, this.totalSlots)
    const lease: Lease = {
      id: ++this.#lastLease,
      worker,
      piece,
      grantedMs: this.nowMs,
      startedMs: undefined,
      transferMs: expectedTransferMs(worker, job, piece.bytesEach * count),
      runMs,
      allowedMs: budgetMs + holdMs,
      bytes: 0,
      generation: undefined,
      overdue: false,
      line: undefined,
      ahead: undefined,
      behind: undefined,
    }
    if (!worker.costs.has(job)) {
      worker.costs.set(job, new Cost())
      job.workers.add(worker)
    }
    this.dequeue(piece)
    this.leases.add(lease)
    this.window.open(lease)
    piece.leases = piece.leases.concat(lease)
    job.leasedInputs += count
    job.waiting.add(lease)
    worker.waiting.push(lease)
    worker.waitingMs += lease.transferMs + lease.runMs
    this.instructions.push({
      type: 'Assign',
      worker: worker.id,
      lease: lease.id,
      job: job.key,
      start,
      count,
      budgetMs,
      holdMs,
    })
    this.review(worker)
  }

  /** Ends a lease. What becomes of its piece is the caller's to say. */
  release(lease: Lease): void {
    const { worker, piece } = lease
    this.served(piece.job)
    this.leases.take(lease.id)
    this.window.close(lease)
    remove(piece.leases, lease)
    piece.job.leasedInputs -= piece.count
    if (!remove(worker.running, lease)) this.#stopWaiting(lease)
    Line.leave(lease)
    this.review(worker)
  }

  revoke(lease: Lease): void {
    this.instructions.push({ type: 'Revoke', worker: lease.worker.id, lease: lease.id, job: lease.piece.job.key })
    this.release(lease)
  }

  /** Revokes a lease, and queues its piece again unless someone else is on it. */
  takeBack(lease: Lease): void {
    this.revoke(lease)
    if (lease.piece.leases.length === 0) this.enqueue(lease.piece, 'redo')
  }

  commit(commit: Instruction & { type: 'Commit' }): void {
    this.window.backlogBytes += BATCH_BYTES + commit.results.length
    this.instructions.push(commit)
  }

  endJob(job: JobState): void {
    this.jobs.delete(job.key)
    this.runnable.delete(job)
    for (const lease of [...job.waiting.list(), ...job.running.list()]) this.revoke(lease)
    for (const worker of job.workers) {
      worker.costs.delete(job)
      this.instructions.push({ type: 'Unload', worker: worker.id, job: job.key })
    }
  }

  rest(worker: WorkerState, ms: number): void {
    worker.restsUntilMs = Math.max(worker.restsUntilMs, this.nowMs + ms)
    this.review(worker)
  }

  /** Starts what a worker has a free slot for, and files it by its appetite. Call it after any change to one. */
  review(worker: WorkerState): void {
    for (let lease = worker.waiting[0]; lease && worker.running.length < worker.slots; lease = worker.waiting[0]) {
      this.#stopWaiting(lease)
      this.served(lease.piece.job)
      lease.startedMs = this.nowMs
      worker.running.push(lease)
      lease.piece.job.running.add(lease)
    }
    Line.leave(worker)
    if (worker.slots === 0 || this.draining) return
    if (worker.restsUntilMs > this.nowMs) this.resting.add(worker)
    else if (worker.running.length < (isStalled(worker) ? 1 : worker.slots)) this.idle.add(worker)
    else if (worker.stalls === 0 && wantsPrefetch(worker, this.totalSlots)) this.hungry.add(worker)
  }

  /** Whether another lease may be granted. A slot that is free comes before prefetch. */
  hasRoom(prefetch = false): boolean {
    return this.window.hasRoom(this.nowMs, prefetch ? 0.75 : 1)
  }

  /** Brings a job's account up to now, and returns it. */
  served(job: JobState): number {
    job.served += (job.running.size * (this.nowMs - job.servedAtMs)) / job.weight
    job.servedAtMs = this.nowMs
    return job.served
  }

  #stopWaiting(lease: Lease): void {
    const { worker } = lease
    if (!remove(worker.waiting, lease)) return
    worker.waitingMs = worker.waiting.length === 0 ? 0 : worker.waitingMs - lease.transferMs - lease.runMs
  }
}

/** Returns whether it was there. Unlike `splice`, it makes no array of what it takes out. */
function remove<T>(items: T[], item: T): boolean {
  const at = items.indexOf(item)
  if (at < 0) return false
  for (let i = at + 1; i < items.length; i++) items[i - 1] = items[i] as T
  items.pop()
  return true
}
