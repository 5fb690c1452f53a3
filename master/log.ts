import { LIMITS } from '../shared/limits.ts'
import type { Handlers } from '../shared/protocol/messages.ts'
import type { LogLine } from '../shared/protocol/records.ts'
import type { Signal } from '../shared/signals.ts'
import { onAbort } from '../shared/signals.ts'
import { clip, plainText } from '../shared/text.ts'
import { Changes, RateLimit } from '../shared/time.ts'
import type { Store } from './store/store.ts'

/** The most lines in one answer. */
const PAGE = 500

/** The one log that the master, its workers and their tasks write to. The store keeps its latest lines. */
export class Log {
  readonly #store: Store
  readonly #limit = new RateLimit(10 * LIMITS.logBurst, 10 * LIMITS.logsPerSecond)
  readonly #changes = new Changes()
  /** The lines written so far. */
  version = 0
  readonly eventCounts = new Map<string, number>()

  constructor(store: Store) {
    this.#store = store
  }

  /** Never fails: a full disk is reported by the writes that matter. */
  write(line: Omit<LogLine, 'at'>): void {
    if (line.event) this.eventCounts.set(line.event, (this.eventCounts.get(line.event) ?? 0) + 1)
    this.#store.addLog({ at: Date.now(), ...line }).then(
      () => {
        this.version++
        this.#changes.notify()
      },
      () => {},
    )
  }

  /** For lines that others can cause as often as they like. */
  writeLimited(line: Omit<LogLine, 'at'>): void {
    if (this.#limit.take()) this.write({ ...line, text: clip(plainText(line.text), LIMITS.textChars) })
  }

  /** Resolves once a line has been written since `version`, or after `patienceMs`. */
  async newsSince(version: number | undefined, patienceMs: number, signal?: Signal): Promise<void> {
    const over = new AbortController()
    const timer = setTimeout(() => over.abort(), patienceMs)
    const unlisten = onAbort(signal, () => over.abort())
    await this.#changes.until(() => this.version !== version, over.signal).catch(() => {})
    clearTimeout(timer)
    unlisten()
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
          await this.#changes.until(() => this.version !== version, signal)
        }
      },
    }
  }
}
