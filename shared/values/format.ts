/**
 * The encoding of users' values, described in docs/protocol.md. A *pack* is any number of values end to end, so a
 * master can count, cut and join packs without building what is in them.
 *
 * MessagePack does not serve here: msgpackr turns -0 into 0, replaces lone surrogates, renames `__proto__` keys, and
 * tells a Map from an object only through records, which tie the values of a batch to one another.
 */
export const UNDEFINED = 0
export const NULL = 1
export const FALSE = 2
export const TRUE = 3
export const INT32 = 4
export const FLOAT64 = 5
export const BIGINT = 6
export const NEGATIVE_BIGINT = 7
export const UTF8 = 8
/** A string with a lone surrogate, which UTF-8 cannot hold. */
export const UTF16 = 9
export const DATE = 10
export const ARRAY = 11
/** A gap in a sparse array. */
export const HOLE = 12
export const OBJECT = 13
export const MAP = 14
export const SET = 15
export const BINARY = 16
/** Stands only in a result's place, never inside a value. */
export const FAILURE = 17
/** Added to a failure's cause when the fields of what the task threw follow it, as an error. */
export const WITH_THROWN = 64
/** This tag and those above it are the integers 0 to 127. */
export const SMALL_INT = 128

/** The kinds of `BINARY`, in their order on the wire. The kind after the last is a bare ArrayBuffer. */
export const TYPED_ARRAYS = [
  Uint8Array,
  Uint8ClampedArray,
  Int8Array,
  Uint16Array,
  Int16Array,
  Uint32Array,
  Int32Array,
  Float32Array,
  Float64Array,
  BigUint64Array,
  BigInt64Array,
] as const
export const ARRAY_BUFFER_KIND: number = TYPED_ARRAYS.length

/**
 * An error is an `OBJECT` whose first key is this one, in `UTF16`, which no other such key is written in. Its value is
 * the error's name. A reader of the first edition, which knows no errors, gets a plain object.
 */
export const ERROR_KEY = '$error'
/** An error costs as much to build as this many other objects, and counts as that many against the limit. */
export const ERROR_WEIGHT = 16

/** The built-in type of an object. Unlike `instanceof`, it holds across realms. */
export function typeName(value: object): string {
  return Object.prototype.toString.call(value).slice(8, -1)
}

/** Assigns an own property, even one named `__proto__`. */
export function setOwn(object: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') object[key] = value
  else Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true })
}
