/** Text encoding for a vm context, which has none of its own. Importing this file installs it. */
import { guard, host, ownView } from './host.ts'

const Bytes = Uint8Array

class TextEncoder {
  readonly encoding = 'utf-8'

  encode(input: unknown = ''): Uint8Array {
    const text = `${input}`
    const bytes = new Bytes(host.utf8Length(text))
    host.encodeInto(text, bytes)
    return bytes
  }

  encodeInto(input: unknown, target: Uint8Array): { read: number; written: number } {
    const text = `${input}`
    const read = host.encodeInto(text, ownView(target))
    return { read, written: host.utf8Length(`${text.slice(0, read)}`) }
  }
}

class TextDecoder {
  readonly encoding: string
  readonly fatal: boolean
  readonly ignoreBOM: boolean
  readonly #decode: (bytes: Uint8Array, stream: boolean) => string

  constructor(label: unknown = 'utf-8', { fatal, ignoreBOM }: TextDecoderOptions = {}) {
    const encoding = host.encodingOf(`${label}`)
    this.encoding = encoding
    this.fatal = !!fatal
    this.ignoreBOM = !!ignoreBOM
    this.#decode = guard(host.createDecoder(encoding, !!fatal, !!ignoreBOM), `The data is not valid ${encoding}.`)
  }

  decode(input: ArrayBufferView | ArrayBuffer = new Bytes(0), { stream }: TextDecodeOptions = {}): string {
    return this.#decode(ownView(input), !!stream)
  }
}

Object.assign(globalThis, {
  TextEncoder,
  TextDecoder,
  atob: (text: unknown) => host.atob(`${text}`),
  btoa: (text: unknown) => host.btoa(`${text}`),
})
