/** Messages between a worker and its sandbox process: two lengths, a JSON header, then a body of raw bytes. */
import { LIMITS } from '../../shared/limits.ts'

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

/** Returns the function to give each chunk to. It throws on a message that is too large. */
export function pipeReader(onMessage: (header: string, body: Uint8Array) => void): (chunk: Buffer) => void {
  let chunks: Buffer[] = []
  let held = 0
  let needed = PREFIX
  return (chunk) => {
    chunks.push(chunk)
    held += chunk.length
    while (held >= needed) {
      const bytes = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, held)
      const bodyStart = PREFIX + bytes.readUInt32LE(0)
      const end = bodyStart + bytes.readUInt32LE(4)
      if (end > MAX_BYTES) throw new RangeError(`A message of ${end} bytes is too large.`)
      if (held < end) {
        chunks = [bytes]
        needed = end
        return
      }
      chunks = held > end ? [bytes.subarray(end)] : []
      held -= end
      needed = PREFIX
      onMessage(bytes.toString('utf8', PREFIX, bodyStart), bytes.subarray(bodyStart, end))
    }
  }
}
