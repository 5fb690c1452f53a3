import * as streams from 'web-streams-polyfill'
import { type Part, tagged } from './platform.ts'

class TextEncoderStream extends streams.TransformStream<unknown, Uint8Array> {
  readonly encoding = 'utf-8'

  constructor() {
    const encoder = new TextEncoder()
    // The first half of a surrogate pair waits for the next chunk.
    let held = ''
    super({
      transform: (chunk, output) => {
        const text = `${held}${chunk}`
        held = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : ''
        if (text.length > held.length) output.enqueue(encoder.encode(text.slice(0, text.length - held.length)))
      },
      flush: (output) => void (held && output.enqueue(encoder.encode(held))),
    })
  }
}

class TextDecoderStream extends streams.TransformStream<BufferSource, string> {
  constructor(label?: string, options?: TextDecoderOptions) {
    const decoder = new TextDecoder(label, options)
    const pass = (text: string, output: { enqueue(text: string): void }): void => void (text && output.enqueue(text))
    super({
      transform: (chunk, output) => pass(decoder.decode(chunk, { stream: true }), output),
      flush: (output) => pass(decoder.decode(), output),
    })
    Object.assign(this, { encoding: decoder.encoding, fatal: decoder.fatal, ignoreBOM: decoder.ignoreBOM })
  }
}

export default (() => ({ ...streams, ...tagged({ TextEncoderStream, TextDecoderStream }) })) satisfies Part
