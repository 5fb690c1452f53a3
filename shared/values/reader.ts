import { toHex, viewOf, wordAt } from '../bytes.ts'
import { FAILURE_CODES, Failure } from '../errors.ts'
import { Cursor, malformed } from './cursor.ts'
import * as tag from './format.ts'

const utf8 = new TextDecoder('utf-8', { ignoreBOM: true })

/** Builds the values in a pack. A stranger's pack goes through `scanPack` first, which bounds what this can build. */
export class PackReader extends Cursor {
  #view: DataView | undefined

  read(): unknown {
    const type = this.byte()
    if (type >= tag.SMALL_INT) return type - tag.SMALL_INT
    if (type === tag.INT32) return wordAt(this.bytes, this.skip(4)) | 0
    if (type === tag.FLOAT64) return this.#float()
    return this.#other(type)
  }

  #other(type: number): unknown {
    switch (type) {
      case tag.UTF8:
        return this.#utf8(this.size())
      case tag.OBJECT:
        return this.#object(this.size())
      case tag.ARRAY:
        return this.#array(this.size())
      case tag.UNDEFINED:
        return undefined
      case tag.NULL:
        return null
      case tag.FALSE:
        return false
      case tag.TRUE:
        return true
      case tag.BIGINT:
        return this.#bigint()
      case tag.NEGATIVE_BIGINT:
        return -this.#bigint()
      case tag.UTF16:
        return this.#utf16(this.size())
      case tag.DATE:
        return new Date(this.#float())
      case tag.MAP:
        return new Map(Array.from({ length: this.size() }, () => [this.read(), this.read()]))
      case tag.SET:
        return new Set(Array.from({ length: this.size() }, () => this.read()))
      case tag.BINARY:
        return this.#binary()
      case tag.FAILURE:
        return this.#failure()
      default:
        throw malformed(`${type} is not a tag`)
    }
  }

  #float(): number {
    this.#view ??= viewOf(this.bytes)
    return this.#view.getFloat64(this.skip(8), true)
  }

  #take(length: number): Uint8Array {
    return this.bytes.subarray(this.skip(length), this.at)
  }

  #utf8(length: number): string {
    const start = this.skip(length)
    let text = ''
    let at = start
    // V8 joins strings of up to 12 characters in place, which beats a call into the platform's decoder.
    if (length <= 12) {
      for (; at < this.at && (this.bytes[at] as number) < 128; at++)
        text += String.fromCharCode(this.bytes[at] as number)
    }
    return at === this.at ? text : utf8.decode(this.bytes.subarray(start, this.at))
  }

  #utf16(length: number): string {
    const units = new Uint16Array(new Uint8Array(this.#take(length * 2)).buffer)
    let text = ''
    for (let i = 0; i < length; i += 4096) text += String.fromCharCode(...units.subarray(i, i + 4096))
    return text
  }

  #bigint(): bigint {
    return BigInt(`0x0${toHex(this.#take(this.size()))}`)
  }

  #array(length: number): unknown[] {
    const items: unknown[] = []
    for (let i = 0; i < length; i++) {
      if (this.bytes[this.at] !== tag.HOLE) {
        items.push(this.read())
      } else {
        this.at++
        items.length++
      }
    }
    return items
  }

  #object(size: number): object {
    const object: Record<string, unknown> = {}
    for (let i = 0; i < size; i++) tag.setOwn(object, this.read() as string, this.read())
    return object
  }

  #binary(): ArrayBuffer | ArrayBufferView {
    const type = tag.TYPED_ARRAYS[this.byte()]
    const { buffer } = new Uint8Array(this.#take(this.size()))
    return type ? new type(buffer) : buffer
  }

  #failure(): Failure {
    const code = FAILURE_CODES[this.size()] ?? 'task-failed'
    const name = this.read() as string
    return new Failure(code, this.read() as string, name, this.read() as string)
  }
}

export function decodeValue(bytes: Uint8Array): unknown {
  return new PackReader(bytes).read()
}

export function decodePack(bytes: Uint8Array): unknown[] {
  const reader = new PackReader(bytes)
  const values: unknown[] = []
  while (!reader.done) values.push(reader.read())
  return values
}
