import { sameBytes } from '../../shared/bytes.ts'
import { fieldsOf } from '../../shared/values/error.ts'
import { typeName } from '../../shared/values/format.ts'
import { decodeValue } from '../../shared/values/reader.ts'

/** Honest engines differ by less than this, even after long chains of `Math.pow` and its like. */
export const ENGINE_TOLERANCE = 1e-9

/** Whether two encoded results are equal, but for fractions that differ by `tolerance` of their size, or of 1. */
export function agree(a: Uint8Array, b: Uint8Array, tolerance: number): boolean {
  return sameBytes(a, b) || (tolerance > 0 && close(decodeValue(a), decodeValue(b), tolerance))
}

function close(a: unknown, b: unknown, tolerance: number): boolean {
  if (Object.is(a, b)) return true
  if (typeof a === 'number' && typeof b === 'number') {
    // Whole numbers are counts and ids, in which rounding has no part.
    const exact = !Number.isFinite(a) || !Number.isFinite(b) || (Number.isSafeInteger(a) && Number.isSafeInteger(b))
    return exact ? a === b : Math.abs(a - b) <= tolerance * Math.max(1, Math.abs(a), Math.abs(b))
  }
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b) return false
  if (Object.getPrototypeOf(a) !== Object.getPrototypeOf(b)) return false
  const [left, right] = [members(a), members(b)]
  if (left.length !== right.length) return false
  for (let i = 0; i < left.length; i++) if (!close(left[i], right[i], tolerance)) return false
  return true
}

function members(value: object): ArrayLike<unknown> {
  if (value instanceof Date) return [value.getTime()]
  if (value instanceof Error) return [value.name, value.message, ...fieldsOf(value)]
  if (value instanceof ArrayBuffer) return new Uint8Array(value)
  if (value instanceof Map || value instanceof Set) return [...value]
  return typeName(value) === 'Object' ? Object.entries(value) : (value as ArrayLike<unknown>)
}
