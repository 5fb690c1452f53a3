import type { Span } from '../scheduler/events.ts'
import type { Checkpoint, JobRecord, Store } from '../store/store.ts'

/** Who is at work on a lease. */
export interface Author {
  volunteer: string
  trusted: boolean
}

/** One job's checkpoints. Most jobs have none, and never ask the store for any. */
export class Checkpoints {
  /** Whether the job may have some. */
  any = false
  readonly #store: Store
  readonly #record: JobRecord

  constructor(store: Store, record: JobRecord) {
    this.#store = store
    this.#record = record
  }

  /** Looks for those of an earlier run, or of another master. */
  async load(): Promise<void> {
    this.any ||=
      (await this.#store.readCheckpoint(this.#record.key, { start: 0, count: this.#record.fed })) !== undefined
  }

  /** A lease runs one input at a time, so it keeps one checkpoint. */
  save(lease: Span, index: number, { volunteer, trusted }: Author, body: Uint8Array): Promise<void> {
    this.any = true
    return this.#store.saveCheckpoint(this.#record.key, lease, { index, author: trusted ? undefined : volunteer, body })
  }

  async find(span: Span, volunteer: string): Promise<Checkpoint | undefined> {
    const checkpoint = this.any ? await this.#store.readCheckpoint(this.#record.key, span) : undefined
    return checkpoint && mayResumeFrom(checkpoint, this.#record.policy, volunteer) ? checkpoint : undefined
  }
}

/** Copies that start from the same stranger's checkpoint are not independent, so a verified job keeps each to its own. */
export function mayResumeFrom({ author }: Checkpoint, { verify }: JobRecord['policy'], volunteer: string): boolean {
  return verify === 'none' || author === undefined || author === volunteer
}
