/** One deflate for every kind of worker, so that volunteers agree on the compressed bytes. */
import { Deflate, Inflate, Z_FINISH, Z_NO_FLUSH } from 'pako'
import { NO_BYTES } from '../../bytes.ts'
import { bytesOf, type Part, tagged } from './platform.ts'

/** As zlib tells the formats apart. */
const WINDOW_BITS = new Map([
  ['deflate', 15],
  ['deflate-raw', -15],
  ['gzip', 31],
])

function transformer(Codec: typeof Deflate | typeof Inflate, format: string): Transformer<unknown, Uint8Array> {
  const windowBits = WINDOW_BITS.get(format)
  if (!windowBits) throw new TypeError(`"${format}" is not a compression format. Use gzip, deflate or deflate-raw.`)
  const codec = new Codec({ windowBits })
  const push = (bytes: Uint8Array, last: boolean): void => {
    if (codec instanceof Inflate && codec.ended) {
      if (bytes.length > 0) throw new TypeError(`There is more data after the end of the ${format} stream.`)
      return
    }
    codec.push(bytes, last ? Z_FINISH : Z_NO_FLUSH)
    const cutShort = last && codec instanceof Inflate && !codec.ended
    if (codec.err || cutShort)
      throw new TypeError(`The data is not valid ${format}: ${codec.msg || 'it is cut short'}.`)
  }
  return {
    start: (output) => {
      codec.onData = (chunk) => output.enqueue(chunk)
    },
    transform: (chunk) => push(bytesOf(chunk), false),
    flush: () => push(NO_BYTES, true),
  }
}

class CompressionStream extends TransformStream {
  constructor(format: string) {
    super(transformer(Deflate, format))
  }
}

class DecompressionStream extends TransformStream {
  constructor(format: string) {
    super(transformer(Inflate, format))
  }
}

export default (() => tagged({ CompressionStream, DecompressionStream })) satisfies Part
