/** Errors as values: what of one travels, and how it is built again. */
import { plainLine, plainText } from '../text.ts'
import { ERROR_KEY, typeName, UTF16 } from './format.ts'

const STANDARD = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError]
const NOT_FIELDS = ['name', 'message', 'stack', ERROR_KEY]
const ENCODED_KEY = [UTF16, ERROR_KEY.length, ...Array.from(ERROR_KEY, (char) => [char.charCodeAt(0), 0]).flat()]

export function isError(value: object): value is Error {
  return value instanceof Error || typeName(value) === 'Error'
}

/** An error's own fields, with the two that the language hides: `cause` and `errors`. */
export function fieldsOf(error: object): [string, unknown][] {
  const hidden = ['cause', 'errors'].filter((key) => Object.hasOwn(error, key))
  return [...new Set([...Object.keys(error), ...hidden])].flatMap((key): [string, unknown][] => {
    try {
      return NOT_FIELDS.includes(key) ? [] : [[key, Reflect.get(error, key)]]
    } catch {
      // A getter has thrown.
      return []
    }
  })
}

/** An error of the standard class that has this name, if one has. Its stack has no frames, and is safe to print. */
export function buildError(name: string, message: string, fields: [string, unknown][]): Error & { stack: string } {
  const aggregate = name === AggregateError.name
  const Class = STANDARD.find((each) => each.name === name) ?? Error
  const error = aggregate ? new AggregateError([], message) : new Class(message)
  const define = (key: string, value: unknown, enumerable: boolean): unknown =>
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true })
  if (error.name !== name) define('name', name, false)
  for (const [key, value] of fields) {
    if (!NOT_FIELDS.includes(key)) define(key, value, key !== 'cause' && !(aggregate && key === 'errors'))
  }
  return Object.assign(error, { stack: [plainLine(name), plainText(message)].filter(Boolean).join(': ') })
}

/** Whether the object whose first key is at `at` is an error. */
export function startsWithErrorKey(bytes: Uint8Array, at: number): boolean {
  return bytes[at] === UTF16 && ENCODED_KEY.every((byte, i) => bytes[at + i] === byte)
}
