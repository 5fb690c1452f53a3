import { type Part, tagged } from './platform.ts'

/** The legacy codes of the names that a task can meet. */
const CODES: Record<string, number> = {
  IndexSizeError: 1,
  InvalidCharacterError: 5,
  NotFoundError: 8,
  NotSupportedError: 9,
  InvalidStateError: 11,
  SyntaxError: 12,
  InvalidAccessError: 15,
  TypeMismatchError: 17,
  NetworkError: 19,
  AbortError: 20,
  QuotaExceededError: 22,
  TimeoutError: 23,
  DataCloneError: 25,
}

class DOMException extends Error {
  constructor(message = '', name = 'Error') {
    super(message)
    Object.defineProperty(this, 'name', { value: String(name), writable: true, configurable: true })
  }

  get code(): number {
    return Object.hasOwn(CODES, this.name) ? (CODES[this.name] as number) : 0
  }
}

export default (() => tagged({ DOMException })) satisfies Part
