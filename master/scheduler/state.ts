import type { Pack } from '../../shared/values/scan.ts'
import type { JobFacts, Span, WorkerFacts } from './events.ts'
import type { Line, Place } from './line.ts'
import type { Worth } from './worth.ts'

/** What recent inputs have cost. Older batches fade, so the estimate follows a job whose inputs change. */
export class Cost {
  #ms = 0
  /** The weight of evidence behind the estimate, in inputs. */
  inputs = 0

  add(inputs: number, ms: number): void {
    this.inputs = this.inputs * 0.7 + inputs
    this.#ms = this.#ms * 0.7 + ms
  }

  get eachMs(): number | undefined {
    return this.inputs > 0 ? Math.max(this.#ms / this.inputs, 1e-5) : undefined
  }
}

export interface WorkerState extends WorkerFacts, Place<WorkerState> {
  rttMs: number
  /** A worker runs its leases in order, so the master can tell which have started without being told. */
  running: Lease[]
  waiting: Lease[]
  /** The expected length of all that is waiting. */
  waitingMs: number
  costs: Map<JobState, Cost>
  /** Leases in a row that it sat on while others finished them. */
  stalls: number
  /** It has handed back part of a long batch, as one of the first edition does with each. */
  cutsShort: boolean
  /** It gets no new work before this time. */
  restsUntilMs: number
  /** What its report of a failure is worth: see judge.ts. */
  standing: 'new' | 'sound' | 'refuted'
}

export interface JobState extends JobFacts {
  /** Inputs that nobody has had yet, in order. */
  fresh: Piece[]
  /** Inputs that need another go, in order. They come first: a reader is waiting behind them. */
  redo: Piece[]
  queuedInputs: number
  leasedInputs: number
  running: Line<Lease>
  waiting: Line<Lease>
  cost: Cost
  worth: Worth
  /** The size of a result, lately. */
  resultBytesEach: number | undefined
  /** Those that have been given any of it. */
  workers: Set<WorkerState>
  /** Those that have turned out to be too old for it. */
  outdated: WeakSet<WorkerState>
  /** Slot time used, divided by the job's weight, as of `servedAtMs`. The job with the least goes next. */
  served: number
  servedAtMs: number
  /** When its leases' deadlines were last gone through. */
  checkedAtMs: number
  weight: number
  /** The round that had the last turn. */
  lastRound: number
  /** The longest that a worker's first batch has taken, which includes the task's top level. */
  setUpMs: number
  /** While it is set, single inputs go one to a batch. */
  singlyUntilMs: number | undefined
  /** Since when some of its votes have had no volunteer to wait for. */
  starvedSinceMs?: number | undefined
}

/** One worker's results for a piece, held until they can be accepted. */
export interface Vote {
  worker: WorkerState
  results: Pack
  atMs: number
  /** The worker said nothing: it vanished, and the failure is the master's inference. */
  lost?: boolean
}

/** Consecutive inputs without a final result. Each such input is in exactly one piece, which is queued or leased. */
export interface Piece extends Span {
  job: JobState
  bytesEach: number
  /** In a pool, whose rounds take turns. 0 is that of single inputs, each of which has a caller of its own. */
  round?: number | undefined
  /** The most inputs of it that one batch may take. */
  mostAtOnce?: number | undefined
  votes: Vote[]
  /** A volunteer that has voted on it may run it again. */
  retry?: boolean | undefined
  /** Tabs that vanished while running it. */
  losses: number
  /** More than one when a straggler's work has been duplicated. */
  leases: Lease[]
  queued: boolean
}

/** One worker's hold on one piece. */
export interface Lease extends Place<Lease> {
  id: number
  worker: WorkerState
  piece: Piece
  grantedMs: number
  startedMs: number | undefined
  /** The time to get it there, and the time to run it. */
  transferMs: number
  runMs: number
  /** How long the worker may keep it, though no input is slow. */
  allowedMs: number
  /** What it counts for in the window, and where. */
  bytes: number
  generation: { bytes: number; leases: number } | undefined
  /** It has run far longer than this job's batches do. */
  overdue: boolean
}

/** The inputs from `from` up to `to` of a piece, as a piece that is neither queued nor leased. */
export function slicePiece(piece: Piece, from: number, to: number): Piece {
  return {
    job: piece.job,
    start: piece.start + from,
    count: to - from,
    bytesEach: piece.bytesEach,
    round: piece.round,
    mostAtOnce: piece.mostAtOnce,
    retry: piece.retry,
    losses: piece.losses,
    votes: sliceVotes(piece, from, to),
    leases: [],
    queued: false,
  }
}

export function sliceVotes({ votes }: Piece, from: number, to: number): Vote[] {
  return votes.map((vote) => ({ ...vote, results: vote.results.slice(from, to) }))
}

export function suits(worker: WorkerState, job: JobState): boolean {
  return isWanted(worker, job) && !(worker.edition < job.edition || job.outdated.has(worker))
}

/** Whether it matches the job's `where`. */
export function isWanted(worker: WorkerState, { policy: { where } }: JobState): boolean {
  if (where.gpu && !worker.gpu) return false
  return (!where.kind || where.kind === worker.kind) && (where.tags?.every((tag) => worker.tags.includes(tag)) ?? true)
}

/** A tab runs one GPU task at a time, so a second lease would only keep a slot from other jobs. */
export function awaitsGpu({ running, waiting }: WorkerState, job: JobState): boolean {
  return job.policy.where.gpu === true && [...running, ...waiting].some(usesGpu)
}

export function usesGpu({ piece }: Lease): boolean {
  return piece.job.policy.where.gpu === true
}

export function isSuspect(piece: Piece): boolean {
  return piece.losses >= 2
}

/** Nobody waits for such a worker, and it gets one batch at a time until it has finished one. */
export function isStalled(worker: WorkerState): boolean {
  return worker.stalls >= 2
}
