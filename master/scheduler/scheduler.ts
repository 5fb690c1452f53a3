import { Board } from './board.ts'
import type { Instruction, JobFacts, SchedulerEvent, Span, WorkerFacts } from './events.ts'
import { Line } from './line.ts'
import { distribute, fill } from './placement.ts'
import { loseTab, reviewVotes, takeResults } from './results.ts'
import { batchMs, CROWD_SLOTS, withFilesMs } from './sizing.ts'
import { Cost, isWanted, suits, usesGpu, type WorkerState } from './state.ts'
import { passTime } from './stragglers.ts'
import { withdraw } from './withdrawal.ts'
import { Worth } from './worth.ts'

/** A worker can make its round trip look as long as it likes, and would be sent more for it. */
const LONGEST_RTT_MS = 2000
/** A worker that lost its link is back within this time, if it is coming back. */
const RETURN_MS = 6000
const TICK_MS = { idle: 50, busy: 500 }

/** Decides who runs what. It does no I/O and reads no clock: events go in, and instructions come out. */
export class Scheduler {
  readonly #board: Board

  /** `random` decides which results are spot-checked, so volunteers must not be able to predict it. */
  constructor(random: () => number) {
    this.#board = new Board(random)
  }

  handle(event: SchedulerEvent, nowMs: number): Instruction[] {
    const board = this.#board
    board.nowMs = nowMs
    board.instructions = []
    this.#apply(event)
    return board.instructions
  }

  /** For the simulator to check. */
  get board(): Readonly<Board> {
    return this.#board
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

  /** Whether `worker` holds no lease. */
  isIdle(worker: string): boolean {
    return this.#board.workers.get(worker)?.running.length === 0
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

  /** How many inputs make a second of work for every slot, or in a crowd a few of its long batches. */
  reserve(key: number): number {
    const { jobs, totalSlots } = this.#board
    const { eachMs, inputs = 0 } = jobs.get(key)?.cost ?? {}
    const eachSlot = eachMs ? Math.min((5 * batchMs(totalSlots)) / eachMs, 64 * inputs, 2 ** 17) : 1
    return Math.ceil(totalSlots * Math.max(1, eachSlot))
  }

  /** How many more inputs would fill a job's reserve. None, until half of that is used up. */
  shortfall(key: number): number {
    const job = this.#board.jobs.get(key)
    if (!job || this.#board.draining) return 0
    const reserve = this.reserve(key)
    return job.queuedInputs > reserve / 2 ? 0 : reserve - job.queuedInputs
  }

  queuedInputs(key: number): number {
    return this.#board.jobs.get(key)?.queuedInputs ?? 0
  }

  leasedInputs(key: number): number {
    return this.#board.jobs.get(key)?.leasedInputs ?? 0
  }

  streakOf(volunteer: string): number {
    return this.#board.volunteers.get(volunteer)?.streak ?? 0
  }

  isBanned(volunteer: string): boolean {
    return this.#board.banned.has(volunteer)
  }

  get hasLeases(): boolean {
    return this.#board.leases.size > 0
  }

  /** How often it wants `TimePassed`: never without a job, and seldom while no slot is waiting for a decision. */
  get tickMs(): number | undefined {
    const { jobs, idle, resting, totalSlots } = this.#board
    if (jobs.size === 0) return undefined
    return idle.size + resting.size > 0 || totalSlots > CROWD_SLOTS ? TICK_MS.idle : TICK_MS.busy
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

  /** Whether some worker would run a job, if it were of a later edition. */
  hasOutdatedWorker(key: number): boolean {
    const job = this.#board.jobs.get(key)
    for (const worker of this.#board.workers.values())
      if (job && worker.slots > 0 && isWanted(worker, job) && !suits(worker, job)) return true
    return false
  }

  #apply(event: SchedulerEvent): void {
    const board = this.#board
    switch (event.type) {
      case 'WorkerJoined':
        this.#join(event.worker, event.streak)
        break
      case 'WorkerChanged': {
        const worker = board.workers.get(event.worker)
        if (!worker) break
        worker.rttMs = Math.min(event.rttMs ?? worker.rttMs, LONGEST_RTT_MS)
        if (event.gpu !== undefined) this.#lendGpu(worker, event.gpu)
        this.#resize(worker, event.slots ?? worker.slots)
        break
      }
      case 'WorkerLeft':
        this.#leave(event.worker, event.vanished)
        break
      case 'VolunteerPardoned':
        board.banned.delete(event.volunteer)
        break
      case 'JobStarted':
        this.#start(event.job)
        break
      case 'InputsAdded':
        this.#add(event)
        break
      case 'InputsWithdrawn': {
        const job = board.jobs.get(event.job)
        if (job) withdraw(board, job, event, event.force)
        distribute(board)
        break
      }
      case 'BacklogShrank': {
        const wasFull = !board.hasRoom(true)
        board.window.backlogBytes = event.bytes
        if (wasFull) distribute(board)
        break
      }
      case 'JobEnded': {
        const job = board.jobs.get(event.job)
        if (job) board.endJob(job)
        distribute(board)
        break
      }
      case 'BatchReturned':
        this.#return(event)
        break
      case 'CheckpointSaved': {
        // An input that is getting somewhere is not what kills its tabs.
        const lease = board.leases.get(event.lease)
        if (lease?.worker.id !== event.worker) break
        lease.piece.losses = 0
        lease.piece.votes = lease.piece.votes.filter(({ lost }) => !lost)
        break
      }
      case 'FilesSent':
        for (const lease of board.workers.get(event.worker)?.running ?? [])
          if (lease.piece.job.key === event.job) lease.transferMs = withFilesMs(lease, event.bytes)
        break
      case 'WorkerOutdated':
        this.#exclude(event.worker, event.job)
        break
      case 'TimePassed':
        board.window.noteLateness(event.lateMs ?? 0)
        for (const job of board.jobs.values()) reviewVotes(board, job)
        passTime(board)
        break
      case 'MasterRestarted':
        board.expectsUntilMs = board.nowMs + RETURN_MS
        break
      case 'DrainBegan':
        board.draining = true
        for (const worker of board.workers.values()) {
          for (const lease of [...worker.waiting]) board.takeBack(lease)
          board.review(worker)
        }
    }
  }

  #join({ id, volunteer, address, kind, tags, trusted, slots, edition, gpu }: WorkerFacts, streak: number): void {
    // A spread would leave most of the fields outside the object, a cache miss away.
    const worker: WorkerState = {
      id,
      volunteer,
      address,
      kind,
      tags,
      trusted,
      edition,
      gpu,
      slots: 0,
      rttMs: 0,
      running: [],
      waiting: [],
      waitingMs: 0,
      costs: new Map(),
      stalls: 0,
      cutsShort: false,
      restsUntilMs: 0,
      standing: 'new',
      line: undefined,
      ahead: undefined,
      behind: undefined,
    }
    this.#board.workers.set(worker.id, worker)
    this.#count(worker, 1, streak)
    this.#resize(worker, slots)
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

  #lendGpu(worker: WorkerState, gpu: boolean): void {
    worker.gpu = gpu
    const leases = gpu ? [] : [...worker.waiting, ...worker.running].filter(usesGpu)
    for (const lease of leases) this.#board.takeBack(lease)
    if (leases.length > 0) distribute(this.#board)
  }

  #leave(id: string, vanished: boolean): void {
    const board = this.#board
    const worker = board.workers.get(id)
    if (!worker) return
    board.workers.delete(id)
    this.#count(worker, -1, 0)
    for (const job of worker.costs.keys()) job.workers.delete(worker)
    if (vanished) board.expectsUntilMs = board.nowMs + RETURN_MS
    board.totalSlots -= worker.slots
    worker.slots = 0
    board.review(worker)
    for (const lease of [...worker.waiting]) board.takeBack(lease)
    // A Node worker outlives its sandboxes, so no task can have been the end of it.
    // Losing one lease can fail its job, which takes the others with it.
    for (let lease = worker.running[0]; lease; lease = worker.running[0]) {
      if (vanished && worker.kind === 'browser') loseTab(board, lease)
      else board.takeBack(lease)
    }
    distribute(board)
  }

  #add({ job: key, start, count, bytes, joins, round }: SchedulerEvent & { type: 'InputsAdded' }): void {
    const board = this.#board
    const job = board.jobs.get(key)
    if (!job || count === 0) return
    const last = job.fresh.at(-1)
    if (joins && last && last.start + last.count === start) {
      last.bytesEach = (last.bytesEach * last.count + bytes) / (last.count + count)
      last.count += count
      job.queuedInputs += count
      return
    }
    // Inputs that come back, having lost their results, are what a reader is waiting for.
    const queue = start < (job.fresh[0]?.start ?? 0) ? 'redo' : 'fresh'
    board.enqueue(
      { job, start, count, round, bytesEach: bytes / count, votes: [], losses: 0, leases: [], queued: false },
      queue,
    )
    distribute(board)
  }

  #exclude(id: string, key: number): void {
    const board = this.#board
    const [worker, job] = [board.workers.get(id), board.jobs.get(key)]
    if (!worker || !job) return
    job.outdated.add(worker)
    for (const lease of [...worker.waiting, ...worker.running]) if (lease.piece.job === job) board.takeBack(lease)
    distribute(board)
  }

  #count({ volunteer, address }: WorkerState, by: 1 | -1, streak: number): void {
    const { volunteers, addresses } = this.#board
    const record = volunteers.get(volunteer) ?? { streak, workers: 0 }
    record.workers += by
    volunteers.set(volunteer, record)
    addresses.set(address, (addresses.get(address) ?? 0) + by)
    if (record.workers === 0) volunteers.delete(volunteer)
    if (addresses.get(address) === 0) addresses.delete(address)
  }

  #start(facts: JobFacts): void {
    const board = this.#board
    board.jobs.set(facts.key, {
      ...facts,
      fresh: [],
      redo: [],
      queuedInputs: 0,
      leasedInputs: 0,
      running: new Line(),
      waiting: new Line(),
      cost: new Cost(),
      worth: new Worth(),
      resultBytesEach: undefined,
      workers: new Set(),
      outdated: new WeakSet(),
      served: board.servedFloor,
      servedAtMs: board.nowMs,
      checkedAtMs: board.nowMs,
      lastRound: 0,
      setUpMs: 0,
      singlyUntilMs: undefined,
      weight: 2 ** Math.max(-20, Math.min(facts.policy.priority, 20)),
    })
  }

  #return({ worker, lease: id, results, busyMs }: SchedulerEvent & { type: 'BatchReturned' }): void {
    const board = this.#board
    const lease = board.leases.get(id)
    // Late, repeated, or never this worker's to answer.
    if (lease?.worker.id !== worker || results.count > lease.piece.count) return
    const { job } = lease.piece
    const queuedBefore = job.queuedInputs
    takeResults(board, lease, results, busyMs)
    if (job.queuedInputs > queuedBefore || !board.jobs.has(job.key)) distribute(board)
    fill(board, lease.worker)
  }
}
