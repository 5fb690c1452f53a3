import { Link } from './link.ts'

/** Two ends of a link within one process. */
export function memoryLinks(): [Link, Link] {
  const near = new MemoryLink()
  const far = new MemoryLink()
  near.other = far
  far.other = near
  return [near, far]
}

class MemoryLink extends Link {
  readonly transport = 'memory'
  other: MemoryLink = this
  bufferedBytes = 0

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
