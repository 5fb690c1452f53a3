/**
 * Messages of any size over a link's frames. A frame holds records; a record is a little-endian word, with its kind
 * in the top byte and its length in the rest, and then that many bytes.
 *
 * Messages that fit in one frame share frames and overtake larger ones, which follow each other in parts. So order
 * is kept among small messages and among large ones, but not between the two.
 */
import { NO_BYTES, viewOf, wordAt } from '../bytes.ts'
import { ManyhandsError } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import type { Link } from '../links/link.ts'
import { Changes } from '../time.ts'

const WHOLE = 0
/** Its bytes are the length of a large message, whose parts follow. */
const LARGE = 1
const PART = 2
const WORD = 4
const EARLY_MESSAGES = 64
/** A message up to this long is a small one. */
export const MAX_RECORD = LIMITS.frameBytes - WORD

/** A buffer for each part would have the heap collected every few hundred frames. */
const REUSED = new Uint8Array(LIMITS.frameBytes)

/** Runs after this turn of the event loop, so that all that the turn sends shares a frame. */
const defer: (callback: () => void) => unknown =
  (globalThis as { setImmediate?: (callback: () => void) => unknown }).setImmediate ?? queueMicrotask

/** A frame that small messages are being copied into. */
interface SharedFrame {
  bytes: Uint8Array
  length: number
  messages: number
}

interface LargeMessage {
  parts: Uint8Array[]
  bytesLeft: number
  begun: boolean
}

export class FrameWriter {
  /** When it last had something to send, to within a turn of the event loop. */
  sentAtMs: number = Date.now()
  queuedBytes = 0
  queuedMessages = 0
  readonly #link: Link
  readonly #small: SharedFrame[] = []
  readonly #large: LargeMessage[] = []
  readonly #emptied = new Changes()
  /** The next shared frame is likely to be as long as the last. */
  #lastLength = 0
  #deferred = false
  #poll: ReturnType<typeof setTimeout> | undefined
  #pollMs = 1

  constructor(link: Link) {
    this.#link = link
  }

  write(parts: Uint8Array[]): void {
    let length = 0
    for (const part of parts) length += part.length
    this.queuedMessages++
    if (length <= MAX_RECORD) {
      this.#share(parts, length)
    } else if (this.#link.pass && parts[0] && parts[1]) {
      this.queuedMessages--
      this.flush()
      this.#link.pass(parts[0], parts[1])
    } else {
      this.#large.push({ parts, bytesLeft: length, begun: false })
      this.queuedBytes += length
    }
    // The other end can start on these while this one makes the rest.
    if (this.queuedMessages === EARLY_MESSAGES && this.#deferred) this.flush()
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
    while (this.queuedMessages > 0 && this.#link.bufferedBytes < LIMITS.linkBufferBytes) {
      this.#pollMs = 1
      const shared = this.#small.shift()
      if (shared) this.#sendShared(shared)
      if (this.#large[0]) this.#sendPart(this.#large[0])
    }
    if (this.queuedMessages === 0) {
      this.#emptied.notify()
    } else {
      this.#poll = setTimeout(() => this.flush(), this.#pollMs)
      this.#pollMs = Math.min(this.#pollMs * 2, 64)
    }
  }

  /** Resolves once nothing is waiting, so that the next message overtakes nothing. */
  emptied(): Promise<void> {
    return this.#emptied.until(() => this.queuedMessages === 0)
  }

  discard(): void {
    clearTimeout(this.#poll)
    this.#small.length = 0
    this.#large.length = 0
    this.queuedBytes = 0
    this.queuedMessages = 0
    this.#emptied.notify()
  }

  #share(parts: Uint8Array[], length: number): void {
    const frame = this.#frameWithRoom(WORD + length)
    writeWord(frame.bytes, frame.length, WHOLE, length)
    frame.length += WORD
    for (const part of parts) {
      frame.bytes.set(part, frame.length)
      frame.length += part.length
    }
    frame.messages++
    this.queuedBytes += WORD + length
  }

  #frameWithRoom(room: number): SharedFrame {
    let frame = this.#small[this.#small.length - 1]
    if (!frame || frame.length + room > LIMITS.frameBytes) {
      frame = { bytes: new Uint8Array(Math.max(room, this.#lastLength)), length: 0, messages: 0 }
      this.#small.push(frame)
    } else if (frame.length + room > frame.bytes.length) {
      const grown = new Uint8Array(Math.min(LIMITS.frameBytes, 2 * (frame.length + room)))
      grown.set(frame.bytes)
      frame.bytes = grown
    }
    return frame
  }

  #sendShared({ bytes, length, messages }: SharedFrame): void {
    this.#lastLength = length
    this.queuedBytes -= length
    this.queuedMessages -= messages
    this.#link.send(bytes.subarray(0, length))
  }

  #sendPart(message: LargeMessage): void {
    const start = message.begun ? 0 : 2 * WORD
    const length = Math.min(message.bytesLeft, MAX_RECORD - start)
    const size = start + WORD + length
    const frame = this.#link.copies ? REUSED.subarray(0, size) : new Uint8Array(size)
    if (!message.begun) {
      writeWord(frame, 0, LARGE, WORD)
      viewOf(frame).setUint32(WORD, message.bytesLeft, true)
      message.begun = true
    }
    writeWord(frame, start, PART, length)
    for (let at = start + WORD; at < frame.length; ) {
      const part = message.parts.shift() as Uint8Array
      const room = frame.length - at
      frame.set(part.subarray(0, room), at)
      if (part.length > room) message.parts.unshift(part.subarray(room))
      at += part.length
    }
    message.bytesLeft -= length
    this.queuedBytes -= length
    if (message.bytesLeft === 0) {
      this.#large.shift()
      this.queuedMessages--
    }
    this.#link.send(frame)
  }
}

function writeWord(frame: Uint8Array, at: number, kind: number, length: number): void {
  frame[at] = length
  frame[at + 1] = length >>> 8
  frame[at + 2] = 0
  frame[at + 3] = kind
}

export class FrameReader {
  #large = NO_BYTES
  #length = 0
  #arrived = 0

  /** The room that is taken by a large message that has begun to arrive. */
  get heldBytes(): number {
    return this.#large.length
  }

  /**
   * Yields the messages that `frame` completes. `maxBytes` is asked afresh for each, as the one before may raise it. A
   * large one is given room for up to `growth` times the bytes that have arrived.
   */
  *read(frame: Uint8Array, maxBytes: () => number, growth = 2): Generator<Uint8Array> {
    if (frame.length > LIMITS.frameBytes) throw malformed()
    for (let at = 0; at < frame.length; ) {
      if (at + WORD > frame.length) throw malformed()
      const word = wordAt(frame, at)
      const kind = word >>> 24
      const length = word & 0xff_ffff
      const record = frame.subarray(at + WORD, at + WORD + length)
      at += WORD + length
      if (at > frame.length) throw malformed()
      if (kind === WHOLE) {
        checkLength(length, maxBytes())
        yield record
      } else if (kind === LARGE && length === WORD && this.#length === 0) {
        this.#length = wordAt(record, 0)
        checkLength(this.#length, maxBytes())
      } else if (kind === PART && length > 0 && this.#arrived + length <= this.#length) {
        this.#hold(record, growth)
        if (this.#arrived === this.#length) yield this.discard()
      } else {
        throw malformed()
      }
    }
  }

  discard(): Uint8Array {
    const large = this.#large
    this.#large = NO_BYTES
    this.#length = 0
    this.#arrived = 0
    return large
  }

  /** The length is only the sender's word, so the room for it is made in steps, as the bytes really come. */
  #hold(part: Uint8Array, growth: number): void {
    const needed = this.#arrived + part.length
    if (needed > this.#large.length) {
      let room = this.#length
      while (room > needed * growth) room = Math.ceil(room / growth)
      const grown = new Uint8Array(room)
      grown.set(this.#large.subarray(0, this.#arrived))
      this.#large = grown
    }
    this.#large.set(part, this.#arrived)
    this.#arrived = needed
  }
}

function checkLength(bytes: number, maxBytes: number): void {
  if (bytes > maxBytes) throw new ManyhandsError('limit-exceeded', `A message is over the limit of ${maxBytes} bytes.`)
}

function malformed(): ManyhandsError {
  return new ManyhandsError('protocol', 'Malformed frame.')
}
