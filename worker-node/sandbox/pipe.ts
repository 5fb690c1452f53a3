/** Messages between a worker and its sandbox process: two lengths, a JSON header, then a body of raw bytes. */
import { LIMITS, MiB } from '../../shared/limits.ts'

const PREFIX = 8
/** Both a task's code and its `shared` value may be of the largest size. */
const MAX_BYTES = LIMITS.messageBytes * 2

export function pipeHead(header: string, bodyBytes: number): Buffer {
  const headerBytes = Buffer.byteLength(header)
  const head = Buffer.allocUnsafe(PREFIX + headerBytes)
  head.writeUInt32LE(headerBytes, 0)
  head.writeUInt32LE(bodyBytes, 4)
  head.write(header, PREFIX)
  return head
}

const MAX_HEADER_BYTES = 1 * MiB

/**
 * Returns the function to give each chunk to, after which the chunk's buffer may be used again. It throws on a message
 * that is too large. A body is copied once, as it arrives, into what `allocate` gives for its header.
 */
export function pipeReader(
  onMessage: (header: string, body: Uint8Array) => void,
  allocate: (header: string, bytes: number) => Uint8Array = (_, bytes) => Buffer.allocUnsafe(bytes),
): (chunk: Buffer) => void {
  let head: Buffer = Buffer.alloc(0)
  let message: { header: string; body: Uint8Array; bytes: number; filled: number } | undefined
  const keep = (start: Buffer): void => {
    head = Buffer.from(start)
  }
  return (chunk) => {
    let rest = head.length > 0 ? Buffer.concat([head, chunk]) : chunk
    for (;;) {
      if (!message) {
        if (rest.length < PREFIX) return keep(rest)
        const [bodyStart, bytes] = [PREFIX + rest.readUInt32LE(0), rest.readUInt32LE(4)]
        if (bodyStart > MAX_HEADER_BYTES || bytes > MAX_BYTES)
          throw new RangeError(`A message of ${bodyStart + bytes} bytes is too large.`)
        if (rest.length < bodyStart) return keep(rest)
        const header = rest.toString('utf8', PREFIX, bodyStart)
        message = { header, body: allocate(header, bytes), bytes, filled: 0 }
        head = Buffer.alloc(0)
        rest = rest.subarray(bodyStart)
      }
      const part = rest.subarray(0, message.bytes - message.filled)
      // The body may belong to a task's realm, whose own `set` must not see a buffer of ours.
      Uint8Array.prototype.set.call(message.body, part, message.filled)
      message.filled += part.length
      rest = rest.subarray(part.length)
      if (message.filled < message.bytes) return
      const { header, body } = message
      message = undefined
      onMessage(header, body)
    }
  }
}
