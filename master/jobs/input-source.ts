import type { JobRecord, NewResults } from '../store/store.ts'

/** Consecutive inputs, with their size in the store. */
export interface StoredSpan {
  start: number
  count: number
  bytes: number
}

/** Decides which of a job's stored inputs this master's scheduler gets: all of them, or those that it has claimed. */
export interface InputSource {
  /** Whether other masters are at work on the job, or have the slots for it. */
  readonly busyElsewhere: boolean
  /** Schedules the job from what the store has, and drops any work in hand. */
  restart(): Promise<void>
  /** These inputs are in the store and need a result: they are new, or their results have been recalled. */
  added(spans: StoredSpan[]): void
  /** Called whenever the job or its workers change. `starved`: results are waiting for a volunteer to check them. */
  reconcile(starved: boolean): void
  /** Returns the job's new record, or nothing if the store has refused the results. */
  storeResults(results: NewResults): Promise<JobRecord | undefined>
}

/** What a source needs of its job. */
export interface SourcedJob {
  readonly record: JobRecord
  /** Whether it has neither ended nor begun to. */
  isOpen(): boolean
  /** Starts it afresh in the scheduler, with no inputs, and drops the results that are waiting for the store. */
  reschedule(): void
  /** To be awaited before the scheduler hears of inputs that may have been begun earlier. */
  loadCheckpoints(): Promise<void>
  halt(error: unknown): void
}
