import { LIMITS } from '../limits.ts'
import type { Peer } from '../protocol/peer.ts'
import type { Note } from '../sandbox/contract.ts'
import { clip } from '../text.ts'
import type { RateLimit } from '../time.ts'

/** Checkpoints go out no more often than this, and less often the larger they are. */
const CHECKPOINT_MS = 100
const CHECKPOINT_BYTES_PER_MS = 1000

/** Passes on to the master what a running batch says about itself. */
export class Reporter {
  readonly #peer: Peer
  readonly #lease: number
  readonly #logs: RateLimit
  readonly #service: string | undefined
  #unsent: (Note & { type: 'checkpoint' }) | undefined
  #pause: ReturnType<typeof setTimeout> | undefined

  constructor(peer: Peer, lease: number, logs: RateLimit, service: string | undefined) {
    this.#service = service
    this.#peer = peer
    this.#lease = lease
    this.#logs = logs
  }

  report(note: Note): void {
    const lease = this.#lease
    if (note.type === 'progress') {
      this.#peer.send('progress', { lease, fraction: note.fraction })
    } else if (note.type === 'log' && this.#logs.take()) {
      const line = { level: note.level, text: clip(note.text, LIMITS.textChars) }
      if (this.#service) this.#peer.send('say', { ...line, service: this.#service })
      else this.#peer.send('log', { ...line, lease, index: note.index })
    } else if (note.type === 'checkpoint') {
      this.#unsent = note
      if (!this.#pause) this.#pace()
    }
  }

  /** Sends the last checkpoint, which must be ahead of the batch's answer. */
  finish(): void {
    clearTimeout(this.#pause)
    this.#pause = undefined
    if (this.#unsent)
      this.#peer.send('checkpoint', { lease: this.#lease, index: this.#unsent.index, body: this.#unsent.body })
    this.#unsent = undefined
  }

  #pace(): void {
    const bytes = this.#unsent?.body.length
    this.finish()
    if (bytes !== undefined)
      this.#pause = setTimeout(() => this.#pace(), CHECKPOINT_MS + bytes / CHECKPOINT_BYTES_PER_MS)
  }
}
