/** Text encoding for a vm context, which has none of its own. Importing this file installs it. */
import { guard, host, ownView } from './host.ts'

const Bytes = Uint8Array

/** The process's refusals all arrive as one kind of error, where the web has several. */
function orElse(call: (text: string) => string, input: unknown, refusal: (message: string) => Error): string {
  const text = `${input}`
  try {
    return call(text)
  } catch (error) {
    throw refusal((error as Error).message)
  }
}

function invalidCharacter(message: string): Error {
  return new DOMException(message, 'InvalidCharacterError')
}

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
    const encoding = orElse(host.encodingOf, label, (message) => new RangeError(message))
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
  atob: (text: unknown) => orElse(host.atob, text, invalidCharacter),
  btoa: (text: unknown) => orElse(host.btoa, text, invalidCharacter),
})
