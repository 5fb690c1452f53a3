export type Transport = 'webrtc' | 'websocket' | 'memory' | 'local'

export interface LinkListener {
  /** The listener may keep `frame`. */
  frame(frame: Uint8Array): void
  /** A message that has come whole, from a link's `pass`. */
  message?(head: Uint8Array, body: Uint8Array): void
  /** The buffer has room again. Not every transport can tell, so a sender also polls. */
  drained(): void
  /** There is a sign, short of proof, that the other end has gone. */
  doubted(): void
  /** Called once, last, whichever end closed the link. */
  closed(): void
}

/**
 * An ordered, reliable pipe for frames of up to `LIMITS.frameBytes`. It fails in one way: it closes, and frames not
 * yet delivered are lost. A dead link can look open for minutes, so liveness is the business of the peer above it.
 */
export abstract class Link {
  abstract readonly transport: Transport
  /** Bytes accepted by `send` and not yet handed to the network. Below `LIMITS.linkBufferBytes`, it may overstate. */
  abstract get bufferedBytes(): number

  /** Whether `send` is done with a frame by the time it returns. */
  readonly copies: boolean = false
  /** Only within one process: hands over a message of any size as it is, with no frames and no copy. */
  pass: ((head: Uint8Array, body: Uint8Array) => void) | undefined

  protected abstract transmit(frame: Uint8Array): void
  protected abstract release(): void

  /** Hears the size of each frame, in either direction. */
  onTraffic: ((bytes: number) => void) | undefined
  /** The other end said, outside the link, that it was leaving. */
  left = false
  protected listener: LinkListener | undefined
  protected open = true

  /** Call it in the turn in which the link opened: earlier frames are not kept. */
  listen(listener: LinkListener): void {
    this.listener = listener
    if (!this.open) queueMicrotask(() => listener.closed())
  }

  /** Takes ownership of `frame`, unless it `copies`. Never throws: a failure closes the link. */
  send(frame: Uint8Array): void {
    if (!this.open) return
    this.onTraffic?.(frame.length)
    try {
      this.transmit(frame)
    } catch {
      this.close()
    }
  }

  doubt(): void {
    this.listener?.doubted()
  }

  close(): void {
    if (!this.open) return
    this.open = false
    const { listener } = this
    this.listener = undefined
    this.release()
    listener?.closed()
  }

  /** Takes what the transport delivered. Text has no place in the protocol. */
  protected receive(data: unknown): void {
    this.onTraffic?.((data as ArrayBuffer).byteLength ?? 0)
    if (data instanceof Uint8Array) this.listener?.frame(new Uint8Array(data.buffer, data.byteOffset, data.length))
    else if (typeof data === 'string') this.close()
    else this.listener?.frame(new Uint8Array(data as ArrayBuffer))
  }
}
