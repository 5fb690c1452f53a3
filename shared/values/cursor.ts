import { ManyhandsError } from '../errors.ts'

export function malformed(why: string): ManyhandsError {
  return new ManyhandsError('protocol', `Malformed values: ${why}.`)
}

/** A position in a pack that cannot move past its end. */
export class Cursor {
  readonly bytes: Uint8Array
  at = 0

  constructor(bytes: Uint8Array) {
    this.bytes = bytes
  }

  get done(): boolean {
    return this.at >= this.bytes.length
  }

  protected byte(): number {
    return this.bytes[this.skip(1)] as number
  }

  /** Moves on by `length` bytes, and returns where they start. */
  protected skip(length: number): number {
    const start = this.at
    if (length > this.bytes.length - start) throw malformed('they end in the middle of one')
    this.at = start + length
    return start
  }

  protected size(): number {
    let size = 0
    for (let scale = 1; scale <= 2 ** 28; scale *= 128) {
      const byte = this.byte()
      size += (byte & 127) * scale
      if (byte < 128) return size
    }
    throw malformed('a size is too long')
  }
}
