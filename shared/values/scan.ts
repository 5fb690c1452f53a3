import { FAILURE_CODES, type Failure } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import { Cursor, malformed } from './cursor.ts'
import { startsWithErrorKey } from './error.ts'
import * as tag from './format.ts'

/** A pack that has been checked, with the place of each value in it. */
export class Pack {
  readonly bytes: Uint8Array
  readonly count: number
  /** `count + 1` positions, in the pack that this one was cut from. */
  readonly #offsets: Uint32Array

  constructor(bytes: Uint8Array, offsets: Uint32Array) {
    this.bytes = bytes
    this.count = offsets.length - 1
    this.#offsets = offsets
  }

  /** The bytes of the values from `from` up to, not including, `to`. */
  cut(from: number, to: number): Uint8Array {
    return this.bytes.subarray(this.#offset(from), this.#offset(to))
  }

  slice(from: number, to: number): Pack {
    return new Pack(this.cut(from, to), this.#offsets.subarray(from, to + 1))
  }

  failedAt(position: number): boolean {
    return this.bytes[this.#offset(position)] === tag.FAILURE
  }

  failureCodeAt(position: number): Failure['code'] | undefined {
    if (!this.failedAt(position)) return undefined
    return FAILURE_CODES[(this.bytes[this.#offset(position) + 1] as number) & ~tag.WITH_THROWN]
  }

  get failures(): number {
    let failures = 0
    for (let i = 0; i < this.count; i++) if (this.failedAt(i)) failures++
    return failures
  }

  #offset(position: number): number {
    return (this.#offsets[position] as number) - (this.#offsets[0] as number)
  }
}

/**
 * Checks, without building them, that `bytes` are exactly `count` values that a reader can build within the limits.
 * Throws a `protocol` error otherwise.
 */
export function scanPack(bytes: Uint8Array, count: number): Pack {
  if (count > bytes.length) throw malformed(`there are fewer than ${count}`)
  const scanner = new Scanner(bytes)
  const offsets = new Uint32Array(count + 1)
  for (let i = 1; i <= count; i++) {
    scanner.value(0)
    offsets[i] = scanner.at
  }
  if (!scanner.done) throw malformed(`there are more than ${count}`)
  return new Pack(bytes, offsets)
}

/** An honest pack is one largest value, after a full batch of the smallest objects. */
const MAX_OBJECTS = LIMITS.packObjects + LIMITS.batchResultBytes / 2

class Scanner extends Cursor {
  #objects = 0

  value(depth: number): void {
    const type = this.byte()
    if (type >= tag.SMALL_INT || type <= tag.TRUE) return
    if (type === tag.INT32) this.skip(4)
    else if (type === tag.FLOAT64) this.skip(8)
    else if (type === tag.UTF8 || type === tag.UTF16) this.#text(type, LIMITS.valueBytes)
    else if (type === tag.BIGINT || type === tag.NEGATIVE_BIGINT) this.skip(this.#sizeUpTo(LIMITS.bigintBytes))
    else if (type === tag.FAILURE && depth === 0) this.#failure()
    else this.#object(type, depth + 1)
  }

  #object(type: number, depth: number): void {
    if (depth > LIMITS.valueDepth) throw malformed('they are nested too deeply')
    if (++this.#objects > MAX_OBJECTS) throw malformed('they hold too many objects')
    if (type === tag.DATE) this.skip(8)
    else if (type === tag.BINARY) this.#binary()
    else if (type === tag.ARRAY || type === tag.OBJECT || type === tag.MAP || type === tag.SET) this.#items(type, depth)
    else throw malformed(`${type} is not a tag here`)
  }

  #items(type: number, depth: number): void {
    const size = this.#sizeUpTo(LIMITS.containerItems)
    if (type === tag.OBJECT && size > 1 && startsWithErrorKey(this.bytes, this.at))
      this.#objects += tag.ERROR_WEIGHT - 1
    for (let left = size; left > 0; left--) {
      if (type === tag.OBJECT) this.#text(this.byte(), LIMITS.valueBytes)
      else if (type === tag.MAP) this.value(depth)
      if (type === tag.ARRAY && this.bytes[this.at] === tag.HOLE) this.at++
      else this.value(depth)
    }
  }

  #binary(): void {
    const kind = this.byte()
    const size = this.size()
    if (kind > tag.ARRAY_BUFFER_KIND || size % (tag.TYPED_ARRAYS[kind]?.BYTES_PER_ELEMENT ?? 1) !== 0) {
      throw malformed('a typed array has the wrong kind or length')
    }
    this.skip(size)
  }

  #failure(): void {
    const cause = this.byte()
    if ((cause & ~tag.WITH_THROWN) >= FAILURE_CODES.length) throw malformed('a failure has no known cause')
    for (let i = 0; i < 3; i++) this.#text(this.byte(), LIMITS.textChars * 3)
    if (!(cause & tag.WITH_THROWN)) return
    const start = this.at
    if (this.byte() !== tag.OBJECT) throw malformed('what a task threw is not an object')
    this.#object(tag.OBJECT, 1)
    if (this.at - start > LIMITS.thrownBytes) throw malformed('what a task threw is too large')
  }

  #text(type: number, maxSize: number): void {
    if (type !== tag.UTF8 && type !== tag.UTF16) throw malformed('a string was expected')
    this.skip(this.#sizeUpTo(maxSize) * (type === tag.UTF16 ? 2 : 1))
  }

  #sizeUpTo(max: number): number {
    const size = this.size()
    if (size > max) throw malformed(`a size of ${size} is over its limit of ${max}`)
    return size
  }
}

/** Checks the value that starts at `at`, unless it is of a kind that a reader can refuse by itself. */
export function scanValueAt(bytes: Uint8Array, at: number): void {
  const type = bytes[at] ?? tag.UNDEFINED
  if (type >= tag.SMALL_INT || type <= tag.FLOAT64 || type === tag.UTF8) return
  new Scanner(bytes.subarray(at)).value(1)
}

/** Checks that a stranger's `bytes` are one value. */
export function checkValue(bytes: Uint8Array): void {
  if (scanPack(bytes, 1).failedAt(0)) throw malformed('a failure stands where a value should')
}
