import { toHex, viewOf, wordAt } from '../bytes.ts'
import { FAILURE_CODES, Failure } from '../errors.ts'
import { Cursor, malformed } from './cursor.ts'
import { buildError, startsWithErrorKey } from './error.ts'
import * as tag from './format.ts'

const utf8 = new TextDecoder('utf-8', { ignoreBOM: true })

/** One list of character codes for each length, to be filled afresh for each string. */
const CODES = Array.from({ length: 33 }, (_, length) => new Array<number>(length).fill(0))

/** Most strings are keys and words, for which a loop beats a call into the platform's decoder. */
function shortAscii(bytes: Uint8Array, start: number, length: number): string | undefined {
  const codes = CODES[length]
  if (!codes) return undefined
  for (let i = 0; i < length; i++) {
    const code = bytes[start + i] as number
    if (code > 127) return undefined
    codes[i] = code
  }
  return length === 1 ? String.fromCharCode(codes[0] as number) : String.fromCharCode(...codes)
}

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
    return shortAscii(this.bytes, start, length) ?? utf8.decode(this.bytes.subarray(start, this.at))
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
    const mayBeError = size > 1 && startsWithErrorKey(this.bytes, this.at)
    const object: Record<string, unknown> = {}
    for (let i = 0; i < size; i++) tag.setOwn(object, this.read() as string, this.read())
    if (!mayBeError) return object
    const { [tag.ERROR_KEY]: name, message, ...fields } = object
    if (typeof name !== 'string' || typeof message !== 'string') return object
    return buildError(name, message, Object.entries(fields))
  }

  #binary(): ArrayBuffer | ArrayBufferView {
    const type = tag.TYPED_ARRAYS[this.byte()]
    const { buffer } = new Uint8Array(this.#take(this.size()))
    return type ? new type(buffer) : buffer
  }

  #failure(): Failure {
    const cause = this.size()
    const [name, message, stack] = [this.read(), this.read(), this.read()] as [string, string, string]
    const thrown = cause & tag.WITH_THROWN ? Object(this.read()) : undefined
    return new Failure(FAILURE_CODES[cause & ~tag.WITH_THROWN] ?? 'task-failed', message, name, stack, thrown)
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
