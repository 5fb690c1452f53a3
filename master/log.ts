import type { Handlers } from '../shared/protocol/messages.ts'
import type { LogLine } from '../shared/protocol/records.ts'
import { Changes } from '../shared/time.ts'
import type { Store } from './store/store.ts'

/** The most lines in one answer. */
const PAGE = 500

/** The one log that the master, its workers and their tasks write to. The store keeps its latest lines. */
export class Log {
  readonly #store: Store
  readonly #changes = new Changes()
  #written = 0

  constructor(store: Store) {
    this.#store = store
  }

  /** Never fails: a full disk is reported by the writes that matter. */
  write(line: Omit<LogLine, 'at'>): void {
    this.#store.addLog({ at: Date.now(), ...line }).then(
      () => {
        this.#written++
        this.#changes.notify()
      },
      () => {},
    )
  }

  requests(): Handlers {
    return {
      logs: async ({ after, last, job, wait }, { signal }) => {
        let cursor = after ?? (await this.#store.logCursor(last, job))
        for (;;) {
          const written = this.#written
          const page = await this.#store.readLogs(cursor, PAGE, job)
          if (page.lines.length > 0 || !wait) return page
          cursor = page.cursor
          await this.#changes.until(() => this.#written !== written, signal)
        }
      },
    }
  }
}
