/**
 * Messages of any size over a link's frames. A frame holds records; a record is a little-endian word, with its kind
 * in the top byte and its length in the rest, and then that many bytes.
 *
 * Messages that fit in one frame share frames and overtake larger ones, which follow each other in parts. So order
 * is kept among small messages and among large ones, but not between the two.
 */
import { concat, wordAt } from '../bytes.ts'
import { ManyhandsError } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import type { Link } from '../links/link.ts'
import { Changes } from '../time.ts'

const WHOLE = 0
const PART = 1
const LAST_PART = 2
const WORD = 4
const EARLY_MESSAGES = 64
const MAX_RECORD = LIMITS.frameBytes - WORD

/** Runs after this turn of the event loop, so that all that the turn sends shares a frame. */
const defer: (callback: () => void) => unknown =
  (globalThis as { setImmediate?: (callback: () => void) => unknown }).setImmediate ?? queueMicrotask

interface Outgoing {
  parts: Uint8Array[]
  bytesLeft: number
}

export class FrameWriter {
  /** When it last had something to send, to within a turn of the event loop. */
  sentAtMs: number = Date.now()
  readonly #link: Link
  #small: Outgoing[] = []
  readonly #large: Outgoing[] = []
  readonly #emptied = new Changes()
  #queuedBytes = 0
  #deferred = false
  #poll: ReturnType<typeof setTimeout> | undefined
  #pollMs = 1

  constructor(link: Link) {
    this.#link = link
  }

  get queuedBytes(): number {
    return this.#queuedBytes
  }

  get queuedMessages(): number {
    return this.#small.length + this.#large.length
  }

  write(parts: Uint8Array[]): void {
    let bytesLeft = 0
    for (const part of parts) bytesLeft += part.length
    const lane = bytesLeft <= MAX_RECORD ? this.#small : this.#large
    lane.push({ parts, bytesLeft })
    this.#queuedBytes += bytesLeft
    // The other end can start on these while this one makes the rest.
    if (this.#small.length === EARLY_MESSAGES && this.#deferred) this.flush()
    if (this.#deferred) return
    this.#deferred = true
    this.sentAtMs = Date.now()
    defer(() => {
      this.#deferred = false
      this.flush()
    })
  }

  /** Sends as much as the link has room for. The lanes take turns, so that neither starves the other. */
  flush(): void {
    clearTimeout(this.#poll)
    while (this.#queuedBytes > 0 && this.#link.bufferedBytes < LIMITS.linkBufferBytes) {
      this.#pollMs = 1
      if (this.#small.length > 0) this.#link.send(this.#packSmall())
      if (this.#large[0]) this.#link.send(this.#nextPart(this.#large[0]))
    }
    if (this.#queuedBytes === 0) {
      this.#emptied.notify()
    } else {
      this.#poll = setTimeout(() => this.flush(), this.#pollMs)
      this.#pollMs = Math.min(this.#pollMs * 2, 64)
    }
  }

  /** Resolves once nothing is waiting, so that the next message overtakes nothing. */
  emptied(): Promise<void> {
    return this.#emptied.until(() => this.#queuedBytes === 0)
  }

  discard(): void {
    clearTimeout(this.#poll)
    this.#small = []
    this.#large.length = 0
    this.#queuedBytes = 0
    this.#emptied.notify()
  }

  #packSmall(): Uint8Array {
    let count = 0
    let size = 0
    for (const { bytesLeft } of this.#small) {
      if (size + WORD + bytesLeft > LIMITS.frameBytes) break
      size += WORD + bytesLeft
      count++
    }
    const frame = new Uint8Array(size)
    let at = 0
    for (const message of this.#small.splice(0, count)) at = this.#record(frame, at, WHOLE, message, message.bytesLeft)
    return frame
  }

  #nextPart(message: Outgoing): Uint8Array {
    const length = Math.min(message.bytesLeft, MAX_RECORD)
    const last = length === message.bytesLeft
    const frame = new Uint8Array(WORD + length)
    this.#record(frame, 0, last ? LAST_PART : PART, message, length)
    if (last) this.#large.shift()
    return frame
  }

  /** Moves the next `length` bytes of `message` into a record at `start`, and returns where the record ends. */
  #record(frame: Uint8Array, start: number, kind: number, message: Outgoing, length: number): number {
    frame[start] = length
    frame[start + 1] = length >>> 8
    frame[start + 3] = kind
    const end = start + WORD + length
    for (let at = start + WORD; at < end; ) {
      const part = message.parts.shift() as Uint8Array
      const fits = part.length <= end - at
      frame.set(fits ? part : part.subarray(0, end - at), at)
      if (!fits) message.parts.unshift(part.subarray(end - at))
      at += part.length
    }
    message.bytesLeft -= length
    this.#queuedBytes -= length
    return end
  }
}

export class FrameReader {
  #parts: Uint8Array[] = []
  #heldBytes = 0

  /** The bytes of a large message that has begun to arrive. */
  get heldBytes(): number {
    return this.#heldBytes
  }

  /** Yields the messages that `frame` completes. `maxBytes` is asked afresh for each, as the one before may raise it. */
  *read(frame: Uint8Array, maxBytes: () => number): Generator<Uint8Array> {
    if (frame.length > LIMITS.frameBytes) throw malformed()
    for (let at = 0; at < frame.length; ) {
      if (at + WORD > frame.length) throw malformed()
      const word = wordAt(frame, at)
      const kind = word >>> 24
      const length = word & 0xff_ffff
      const record = frame.subarray(at + WORD, at + WORD + length)
      at += WORD + length
      // Every part but the last fills its frame, so a sender cannot make a few bytes pin a whole frame each.
      if (at > frame.length || kind > LAST_PART || (kind === PART && length !== MAX_RECORD)) throw malformed()
      if (length + (kind === WHOLE ? 0 : this.#heldBytes) > maxBytes()) {
        throw new ManyhandsError('limit-exceeded', `A message is over the limit of ${maxBytes()} bytes.`)
      }
      if (kind === WHOLE) {
        yield record
        continue
      }
      this.#parts.push(record)
      this.#heldBytes += length
      if (kind === LAST_PART) yield concat(this.discard())
    }
  }

  discard(): Uint8Array[] {
    const parts = this.#parts
    this.#parts = []
    this.#heldBytes = 0
    return parts
  }
}

function malformed(): ManyhandsError {
  return new ManyhandsError('protocol', 'Malformed frame.')
}
