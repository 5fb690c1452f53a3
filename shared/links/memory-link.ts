import { Link, type Transport } from './link.ts'

/** Two ends of a link within one process. */
export function memoryLinks(transport: 'memory' | 'local' = 'memory'): [Link, Link] {
  const near = new MemoryLink(transport)
  const far = new MemoryLink(transport)
  near.other = far
  far.other = near
  return [near, far]
}

class MemoryLink extends Link {
  readonly transport: Transport
  other: MemoryLink = this
  bufferedBytes = 0

  constructor(transport: Transport) {
    super()
    this.transport = transport
    if (transport === 'local')
      this.pass = (head, body) => queueMicrotask(() => this.other.listener?.message?.(head, body))
  }

  protected transmit(frame: Uint8Array): void {
    this.bufferedBytes += frame.length
    queueMicrotask(() => {
      this.bufferedBytes -= frame.length
      this.other.receive(frame)
      if (this.bufferedBytes === 0) this.listener?.drained()
    })
  }

  protected release(): void {
    queueMicrotask(() => this.other.close())
  }
}
