import { unanswered } from '../../shared/spans.ts'
import type { JobRecord, NewResults, Store } from '../store/store.ts'
import type { Dispatcher } from './dispatcher.ts'
import type { InputSource, SourcedJob, StoredSpan } from './input-source.ts'

/** A job's inputs in a store that no other master uses. The scheduler gets every one that has no result. */
export class OwnInputs implements InputSource {
  readonly busyElsewhere = false
  readonly #job: SourcedJob
  readonly #store: Store
  readonly #dispatcher: Dispatcher

  constructor(job: SourcedJob, store: Store, dispatcher: Dispatcher) {
    this.#job = job
    this.#store = store
    this.#dispatcher = dispatcher
  }

  async restart(): Promise<void> {
    const job = this.#job
    const { key, task, fed } = job.record
    const [{ inputs, results }] = await Promise.all([this.#store.layout(key), fed > 0 && job.loadCheckpoints()])
    if (!job.isOpen()) return
    job.reschedule()
    this.added(unanswered(task.range ? [{ start: 0, count: fed, bytes: 0 }] : inputs, results))
  }

  added(spans: StoredSpan[]): void {
    for (const span of spans) this.#dispatcher.tell({ type: 'InputsAdded', job: this.#job.record.key, ...span })
  }

  /** The scheduler has them all already. */
  reconcile(): void {}

  storeResults(results: NewResults): Promise<JobRecord | undefined> {
    return this.#store.addResults(this.#job.record.key, results)
  }
}
