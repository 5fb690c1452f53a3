import { ManyhandsError } from '../errors.ts'
import { inspect } from '../sandbox/console.ts'
import { plainLine, plainText } from '../text.ts'
import { fieldsOf } from '../values/error.ts'
import { setOwn } from '../values/format.ts'
import { decodeValue } from '../values/reader.ts'
import { encodeValue } from '../values/writer.ts'

/** What a handler threw. It has that error's name, message and fields, but `code` stays `'service-failed'`. */
export class ServiceError extends ManyhandsError {
  /** The thrown error's own fields that can travel, its `code` included. */
  readonly fields: Record<string, unknown>

  constructor(name: string, message: string, fields: Record<string, unknown> = {}) {
    super('service-failed', message)
    this.name = name
    this.fields = fields
    // `then` would make the error pass for a promise.
    for (const [key, value] of Object.entries(fields))
      if (!(key in this) && key !== 'then') setOwn(this as never, key, value)
  }
}

/** What was thrown, as a value: `[name, message, fields]`. */
export function describeThrown(thrown: unknown): [string, string, Record<string, unknown>] {
  if (thrown instanceof ServiceError) return [thrown.name, thrown.message, thrown.fields]
  if (typeof thrown !== 'object' || thrown === null)
    return ['Error', typeof thrown === 'string' ? thrown : inspect(thrown), {}]
  const { name = 'Error', message = inspect(thrown) } = thrown as Partial<Error>
  const fields = fieldsOf(thrown).filter(([, value]) => travels(value))
  return [String(name), String(message), Object.fromEntries(fields)]
}

export function encodeThrown(thrown: unknown): Uint8Array {
  return encodeValue(describeThrown(thrown), 'error')
}

/** The bytes may be a volunteer's, and any value at all. */
export function decodeThrown(body: Uint8Array): ServiceError {
  const value = decodeValue(body)
  const [name, message, fields] = Array.isArray(value) ? value : []
  const words = (text: unknown): string => (typeof text === 'string' ? text : '')
  const isRecord = typeof fields === 'object' && fields !== null && Object.getPrototypeOf(fields) === Object.prototype
  return new ServiceError(plainLine(words(name)) || 'Error', plainText(words(message)), isRecord ? fields : {})
}

function travels(value: unknown): boolean {
  try {
    encodeValue(value, 'field')
    return true
  } catch {
    return false
  }
}
