/** Blobs, in memory. The engine's own are read on a later turn, which could be after the batch has ended. */
import { concat } from '../../bytes.ts'
import { bytesOf } from './platform.ts'

const STREAM_CHUNK_BYTES = 65_536
const contents = new WeakMap<Blob, Uint8Array>()

/** Not a copy, so it must be left unchanged. */
export function bytesOfBlob(blob: Blob): Uint8Array {
  const bytes = contents.get(blob)
  if (!bytes) throw new TypeError('The argument is not a Blob.')
  return bytes
}

/** The bytes of one part of a blob or of a body. They may be the caller's own. */
export function bytesOfPart(part: unknown): Uint8Array {
  if (part instanceof Blob) return bytesOfBlob(part)
  return ArrayBuffer.isView(part) || part instanceof ArrayBuffer ? bytesOf(part) : new TextEncoder().encode(`${part}`)
}

/** A blob that takes `bytes` over, without copying them. */
export function blobOf(bytes: Uint8Array, type: string): Blob {
  const blob = new Blob([], { type })
  contents.set(blob, bytes)
  return blob
}

export class Blob {
  readonly #type: string

  constructor(parts: Iterable<unknown> = [], options?: { type?: unknown } | null) {
    if (typeof parts !== 'object') throw new TypeError("A Blob's parts must be in an array.")
    contents.set(this, concat([new Uint8Array(0), ...Array.from(parts, bytesOfPart)]))
    const type = `${options?.type ?? ''}`
    this.#type = /^[ -~]*$/.test(type) ? type.toLowerCase() : ''
  }

  get size(): number {
    return bytesOfBlob(this).length
  }

  get type(): string {
    return this.#type
  }

  slice(start?: number, end?: number, type = ''): Blob {
    return blobOf(bytesOfBlob(this).subarray(start, end), type)
  }

  async bytes(): Promise<Uint8Array> {
    return bytesOfBlob(this).slice()
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return bytesOfBlob(this).slice().buffer
  }

  async text(): Promise<string> {
    return new TextDecoder().decode(bytesOfBlob(this))
  }

  stream(): ReadableStream<Uint8Array> {
    const bytes = bytesOfBlob(this)
    let at = 0
    return new ReadableStream({
      type: 'bytes',
      pull: (output) => {
        if (at < bytes.length) output.enqueue(bytes.slice(at, at + STREAM_CHUNK_BYTES))
        at += STREAM_CHUNK_BYTES
        if (at < bytes.length) return
        output.close()
        output.byobRequest?.respond(0)
      },
    })
  }
}

export class File extends Blob {
  readonly name: string
  readonly lastModified: number

  constructor(parts: Iterable<unknown>, name: unknown, options?: { type?: unknown; lastModified?: number }) {
    super(parts, options)
    this.name = `${name}`
    this.lastModified = options?.lastModified ?? Date.now()
  }
}
