import { FAILURE_CODES, type Failure, ManyhandsError } from '../errors.ts'
import { KiB, LIMITS, MiB } from '../limits.ts'
import { clip } from '../text.ts'
import { fieldsOf, isError } from './error.ts'
import * as tag from './format.ts'

const utf8 = new TextEncoder()
const LONE_SURROGATE = /\p{Surrogate}/u
const BINARY_KINDS: readonly string[] = [...tag.TYPED_ARRAYS.map((type) => type.name), 'ArrayBuffer']
const MOST_ERROR_FIELDS = 1000
const WHAT_TRAVELS =
  'Use undefined, null, booleans, numbers, bigints, strings, Dates, arrays, plain objects, Maps, Sets, ' +
  'ArrayBuffers, typed arrays or Errors.'

/** Unwinds a write, and collects the path on its way out so that a write that succeeds pays nothing for it. */
class Refusal {
  readonly steps: { step: string; container: object }[] = []
  readonly what: string
  readonly remedy: string

  constructor(what: string, remedy: string) {
    this.what = what
    this.remedy = remedy
  }

  explain(root: string): string {
    const seen = new Set<object>()
    let path = root
    for (const { step, container } of this.steps.reverse()) {
      if (seen.has(container)) return `${path} is a circular reference, which cannot travel. Break the cycle.`
      seen.add(container)
      path += step
    }
    return `${clip(path, 200)} is ${this.what}, which cannot travel. ${this.remedy}`
  }
}

function tooLarge(what: string): Refusal {
  return new Refusal(what, 'Split it into smaller values, or use a typed array.')
}

function within(error: unknown, container: object, step: string): unknown {
  if (error instanceof Refusal) error.steps.push({ step, container })
  return error
}

/** Builds a pack, one value at a time. */
export class PackWriter {
  count = 0
  #bytes: Uint8Array
  #view: DataView
  #at = 0
  #valueStart = 0
  #objects = 0
  #mostBytes: number = LIMITS.valueBytes
  /** The errors that are being written, one inside another. */
  #errors: object[] | undefined

  constructor(room = 256) {
    this.#bytes = new Uint8Array(room)
    this.#view = new DataView(this.#bytes.buffer)
  }

  get byteLength(): number {
    return this.#at
  }

  /** Appends a value. One that cannot travel leaves the pack as it was, and is named as `root` or `root[index]`. */
  write(value: unknown, root: string, index?: number): void {
    this.#valueStart = this.#at
    this.#objects = 0
    try {
      this.#value(value, 0)
      if (this.#at - this.#valueStart > LIMITS.valueBytes) throw this.#oversize()
    } catch (error) {
      this.#at = this.#valueStart
      if (!(error instanceof Refusal)) throw error
      throw new ManyhandsError('invalid-value', error.explain(index === undefined ? root : `${root}[${index}]`))
    }
    this.count++
  }

  writeFailure({ code, name, message, stack, thrown }: Failure): void {
    this.#valueStart = this.#at
    this.#head(tag.FAILURE, FAILURE_CODES.indexOf(code) + (thrown ? tag.WITH_THROWN : 0))
    for (const text of [name, message, stack]) this.#string(clip(text, LIMITS.textChars))
    if (thrown) {
      this.#valueStart = this.#at
      this.#objects = 0
      this.#mostBytes = LIMITS.thrownBytes
      this.#error(thrown, '', '', 1)
      this.#mostBytes = LIMITS.valueBytes
    }
    this.count++
  }

  /** The pack so far, after which it starts again. */
  take(): Uint8Array {
    const bytes = this.#bytes.slice(0, this.#at)
    this.#at = 0
    this.count = 0
    return bytes
  }

  finish(from = 0): Uint8Array {
    return this.#bytes.subarray(from, this.#at)
  }

  #value(value: unknown, depth: number): void {
    if (typeof value === 'number') this.#number(value)
    else if (typeof value === 'string') this.#string(value)
    else if (typeof value === 'boolean') this.#tag(value ? tag.TRUE : tag.FALSE)
    else if (value === undefined) this.#tag(tag.UNDEFINED)
    else if (value === null) this.#tag(tag.NULL)
    else if (typeof value === 'object') this.#object(value, depth + 1)
    else if (typeof value === 'bigint') this.#bigint(value)
    else throw new Refusal(`a ${typeof value}`, WHAT_TRAVELS)
  }

  #number(value: number): void {
    if ((value | 0) !== value || Object.is(value, -0)) {
      this.#float(tag.FLOAT64, value)
    } else if (value >= 0 && value < 128) {
      this.#tag(tag.SMALL_INT + value)
    } else {
      this.#tag(tag.INT32, 4)
      this.#view.setInt32(this.#at, value, true)
      this.#at += 4
    }
  }

  #float(type: number, value: number): void {
    this.#tag(type, 8)
    // Processors differ in the sign of the NaN they produce, and equal values must have equal bytes.
    if (Number.isNaN(value)) this.#view.setBigUint64(this.#at, 0x7ff8_0000_0000_0000n, true)
    else this.#view.setFloat64(this.#at, value, true)
    this.#at += 8
  }

  #bigint(value: bigint): void {
    const digits = (value < 0n ? -value : value).toString(16)
    const hex = digits.length % 2 ? `0${digits}` : digits
    if (hex.length / 2 > LIMITS.bigintBytes) throw tooLarge(`a bigint of over ${LIMITS.bigintBytes * 8} bits`)
    this.#head(value < 0n ? tag.NEGATIVE_BIGINT : tag.BIGINT, hex.length / 2, hex.length / 2)
    for (let i = 0; i < hex.length; i += 2) this.#bytes[this.#at++] = Number.parseInt(hex.slice(i, i + 2), 16)
  }

  #string(text: string): void {
    if (text.length < 128 && this.#shortAscii(text)) return
    if (LONE_SURROGATE.test(text)) this.#utf16(text)
    else this.#sized(tag.UTF8, utf8.encode(text))
  }

  #utf16(text: string): void {
    this.#head(tag.UTF16, text.length, text.length * 2)
    for (let i = 0; i < text.length; i++, this.#at += 2) this.#view.setUint16(this.#at, text.charCodeAt(i), true)
  }

  /** Most strings are keys and words, for which a loop beats a call into the platform's encoder. */
  #shortAscii(text: string): boolean {
    this.#reserve(2 + text.length)
    const bytes = this.#bytes
    let at = this.#at
    bytes[at++] = tag.UTF8
    bytes[at++] = text.length
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i)
      if (unit > 127) return false
      bytes[at++] = unit
    }
    this.#at = at
    return true
  }

  #object(value: object, depth: number): void {
    if (depth > LIMITS.valueDepth) throw new Refusal(`nested over ${LIMITS.valueDepth} levels deep`, 'Flatten it.')
    if (++this.#objects > LIMITS.packObjects) throw tooLarge(`one of over ${LIMITS.packObjects} objects in one value`)
    const prototype = Object.getPrototypeOf(value)
    if (Array.isArray(value)) this.#array(value, depth)
    else if (prototype === Object.prototype || prototype === null) this.#plain(value, depth)
    else this.#builtIn(value, prototype, depth)
  }

  #builtIn(value: object, prototype: object, depth: number): void {
    const type = tag.typeName(value)
    const binaryKind = BINARY_KINDS.indexOf(type)
    if (binaryKind >= 0) this.#binary(binaryKind, value as ArrayBufferView | ArrayBuffer)
    else if (type === 'Date') this.#float(tag.DATE, (value as Date).getTime())
    else if (type === 'Map') this.#map(value as Map<unknown, unknown>, depth)
    else if (type === 'Set') this.#set(value as Set<unknown>, depth)
    else if (isError(value)) this.#error(value, String(value.name), String(value.message), depth)
    else if (type === 'Object' && Object.getPrototypeOf(prototype) === null) this.#plain(value, depth)
    else throw new Refusal(`an instance of ${value.constructor?.name || type}`, WHAT_TRAVELS)
  }

  #array(items: unknown[], depth: number): void {
    const { length } = items
    this.#container(tag.ARRAY, length)
    let i = 0
    try {
      for (; i < length; i++) {
        const item = items[i]
        if (item === undefined && !(i in items)) this.#tag(tag.HOLE)
        else this.#value(item, depth)
      }
    } catch (error) {
      throw within(error, items, `[${i}]`)
    }
  }

  #plain(object: object, depth: number): void {
    const keys = Object.keys(object)
    this.#container(tag.OBJECT, keys.length)
    for (const key of keys) {
      try {
        this.#string(key)
        this.#value((object as Record<string, unknown>)[key], depth)
      } catch (error) {
        throw within(error, object, /^[a-z_$][\w$]*$/i.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`)
      }
    }
  }

  /**
   * The stack is left out, as it differs between engines and equal values must have equal bytes. So is a field that
   * cannot travel or does not fit: libraries hang all sorts of things on their errors.
   */
  #error(error: object, name: string, message: string, depth: number): void {
    this.#errors ??= []
    if (this.#errors.includes(error)) throw new Refusal('a circular reference', 'Break the cycle.')
    this.#objects += tag.ERROR_WEIGHT - 1
    // Its size is known only at the end, and so is written in two bytes however small it is.
    this.#tag(tag.OBJECT, 2)
    const sizeAt = this.#at
    this.#at += 2
    this.#utf16(tag.ERROR_KEY)
    for (const text of [name, 'message', message]) this.#string(text)
    const fields = fieldsOf(error).slice(0, MOST_ERROR_FIELDS)
    this.#errors.push(error)
    const size = 2 + fields.filter(([key, value]) => this.#tryField(key, value, depth)).length
    this.#errors.pop()
    this.#bytes.set([(size & 127) | 128, size >> 7], sizeAt)
  }

  #tryField(key: string, value: unknown, depth: number): boolean {
    const [at, objects] = [this.#at, this.#objects]
    try {
      this.#string(key)
      this.#value(value, depth)
      if (this.#at - this.#valueStart <= this.#mostBytes) return true
    } catch {
      // It is left out.
    }
    this.#at = at
    this.#objects = objects
    return false
  }

  #map(map: Map<unknown, unknown>, depth: number): void {
    this.#container(tag.MAP, map.size)
    for (const [key, value] of map) {
      try {
        this.#value(key, depth)
        this.#value(value, depth)
      } catch (error) {
        throw within(
          error,
          map,
          `.get(${typeof key === 'string' || typeof key === 'number' ? JSON.stringify(key) : '…'})`,
        )
      }
    }
  }

  #set(set: Set<unknown>, depth: number): void {
    this.#container(tag.SET, set.size)
    let i = 0
    try {
      for (const item of set) {
        this.#value(item, depth)
        i++
      }
    } catch (error) {
      throw within(error, set, `.values()[${i}]`)
    }
  }

  #binary(kind: number, value: ArrayBufferView | ArrayBuffer): void {
    this.#tag(tag.BINARY)
    const isView = ArrayBuffer.isView(value)
    this.#sized(kind, isView ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength) : new Uint8Array(value))
  }

  #container(type: number, size: number): void {
    if (size > LIMITS.containerItems) throw tooLarge(`a collection of over ${LIMITS.containerItems} entries`)
    this.#head(type, size)
  }

  #sized(type: number, bytes: Uint8Array): void {
    this.#head(type, bytes.length, bytes.length)
    this.#bytes.set(bytes, this.#at)
    this.#at += bytes.length
  }

  /** Writes a tag and a size, seven bits a byte, and makes room for `more` bytes after them. */
  #head(type: number, size: number, more = 0): void {
    this.#tag(type, 5 + more)
    let rest = size
    for (; rest > 127; rest >>>= 7) this.#bytes[this.#at++] = (rest & 127) | 128
    this.#bytes[this.#at++] = rest
  }

  #tag(type: number, more = 0): void {
    this.#reserve(1 + more)
    this.#bytes[this.#at++] = type
  }

  #reserve(bytes: number): void {
    const needed = this.#at + bytes
    if (needed <= this.#bytes.length) return
    if (needed - this.#valueStart > this.#mostBytes + 16) throw this.#oversize()
    const grown = new Uint8Array(Math.max(needed + 64, this.#bytes.length * 2))
    grown.set(this.finish())
    this.#bytes = grown
    this.#view = new DataView(grown.buffer)
  }

  #oversize(): Refusal {
    return new Refusal(
      `past the ${LIMITS.valueBytes / MiB} MiB that one value may take`,
      'Split it into smaller values.',
    )
  }
}

export function encodeValue(value: unknown, root: string): Uint8Array {
  const writer = new PackWriter()
  writer.write(value, root)
  return writer.finish()
}

const SLAB_BYTES = 16 * KiB
let slab: PackWriter | undefined

/**
 * For headers and calls, where a buffer for each pack would cost more than all the rest.
 * The result shares its buffer with other packs, so it is for a link, and must not be posted to a sandbox.
 */
export function encodePooled(values: unknown[], root: string): Uint8Array {
  const writer = slab ?? new PackWriter(SLAB_BYTES)
  const from = writer.byteLength
  // A getter in the value may make a call of its own.
  slab = undefined
  for (const value of values) writer.write(value, root)
  if (writer.byteLength < SLAB_BYTES - 512) slab = writer
  return writer.finish(from)
}

export function encodeFailure(failure: Failure): Uint8Array {
  const writer = new PackWriter()
  writer.writeFailure(failure)
  return writer.finish()
}
