import type { Progress } from '../client/types.ts'
import { formatProgress, formatRate, timeLeft } from '../shared/display/format.ts'
import { plural } from '../shared/text.ts'
import { paint, say } from './terminal.ts'

const PLAIN_EVERY_MS = 5000
const CLEAR_LINE = '\r\x1b[K'

/** A job's progress on stderr: a bar that stays below all other output on a terminal, and plain lines elsewhere. */
export class ProgressDisplay {
  readonly #live = process.stderr.isTTY && process.env.TERM !== 'dumb'
  #bar = ''
  #plainAtMs = Date.now()

  show(progress: Progress): void {
    const { done, total, partial, rate, workers, failed } = progress
    const left = timeLeft(progress)
    const parts = [
      formatProgress(progress),
      formatRate(rate),
      left && `${left} left`,
      done !== total && plural(workers, 'worker'),
      failed && `${failed} failed`,
    ]
    const words = parts.filter(Boolean).join(' · ')
    if (!this.#live) {
      if (Date.now() - this.#plainAtMs < PLAIN_EVERY_MS) return
      this.#plainAtMs = Date.now()
      say(words)
      return
    }
    const columns = (process.stderr.columns || 80) - 1
    const width = total ? Math.max(0, Math.min(24, columns - words.length - 1)) : 0
    const filled = Math.min(width, Math.round((width * (done + partial)) / (total || 1)))
    const bar = width ? `${paint('green', '█'.repeat(filled))}${paint('dim', '░'.repeat(width - filled))} ` : ''
    this.#bar = `${bar}${words.slice(0, columns)}`
    process.stderr.write(`${CLEAR_LINE}${this.#bar}`)
  }

  /** Lets `write` put whole lines on the terminal, above the bar. */
  above<T>(write: () => T): T {
    if (this.#bar) process.stderr.write(CLEAR_LINE)
    const result = write()
    if (this.#bar) process.stderr.write(this.#bar)
    return result
  }

  say(text: string): void {
    this.above(() => say(text))
  }

  clear(): void {
    if (this.#bar) process.stderr.write(CLEAR_LINE)
    this.#bar = ''
  }
}
