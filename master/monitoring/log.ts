import { LIMITS } from '../../shared/limits.ts'
import type { Handlers } from '../../shared/protocol/messages.ts'
import type { LogLine } from '../../shared/protocol/records.ts'
import { clip, plainText } from '../../shared/text.ts'
import { Changes, RateLimit } from '../../shared/time.ts'
import { encodeValue } from '../../shared/values/writer.ts'
import type { Store } from '../store/store.ts'

/** The most lines in one answer. */
const PAGE = 500
/** Lines that wait for a slow store. Console lines are dropped at a tenth of this, to leave room for events. */
const MOST_UNWRITTEN = 100_000

/** The one log that the master, its workers and their tasks write to. The store keeps its latest lines. */
export class Log {
  readonly #store: Store
  readonly #master: string | undefined
  readonly #limit = new RateLimit(10 * LIMITS.logBurst, 10 * LIMITS.logsPerSecond)
  #unwritten = 0
  readonly changes = new Changes()
  /** Rises with every line and entry. */
  version = 0
  readonly eventCounts = new Map<string, number>()

  /** `master` marks this master's lines in a shared store. */
  constructor(store: Store, master?: string) {
    this.#master = master
    this.#store = store
  }

  /** Never fails: a full disk is reported by the writes that matter. */
  write(line: Omit<LogLine, 'at'>): void {
    const { event: type, job, worker, service, text } = line
    if (this.#unwritten >= (type ? MOST_UNWRITTEN : MOST_UNWRITTEN / 10)) return
    this.#unwritten++
    const at = Date.now()
    const writes = [this.#store.addLog({ at, ...line, master: this.#master })]
    if (type) {
      this.eventCounts.set(type, (this.eventCounts.get(type) ?? 0) + 1)
      const about = Object.entries({ job, worker, service }).filter(([, value]) => value !== undefined)
      writes.push(
        this.#store.addEntry('events', type, encodeValue({ type, at, text, ...Object.fromEntries(about) }, 'event')),
      )
    }
    void Promise.allSettled(writes).then(() => {
      this.#unwritten--
      this.touch()
    })
  }

  /** For lines that others can cause as often as they like. */
  writeLimited(line: Omit<LogLine, 'at'>): void {
    if (this.#limit.take()) this.write({ ...line, text: clip(plainText(line.text), LIMITS.textChars) })
  }

  /** Wakes those who follow the log or a stream. */
  touch(): void {
    this.version++
    this.changes.notify()
  }

  requests(): Handlers {
    return {
      logs: async ({ after, last, job, wait }, { signal }) => {
        let cursor = after ?? (await this.#store.logCursor(last, job))
        for (;;) {
          const { version } = this
          const page = await this.#store.readLogs(cursor, PAGE, job)
          if (page.lines.length > 0 || !wait) return page
          cursor = page.cursor
          await this.changes.until(() => this.version !== version, signal)
        }
      },
    }
  }
}
