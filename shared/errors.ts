import { plainLine } from './text.ts'
import { buildError, fieldsOf } from './values/error.ts'

/** Every way in which manyhands fails. Decisions read the code, never the message. */
export const ERROR_CODES = [
  'invalid-argument',
  'invalid-task',
  'invalid-value',
  'task-failed',
  'timeout',
  'crashed',
  'no-quorum',
  'cancelled',
  'service-failed',
  'unknown-service',
  'unknown-method',
  'no-node',
  'breaker-open',
  'rate-limited',
  'not-found',
  'conflict',
  'lease-lost',
  'unauthorized',
  'version-mismatch',
  'protocol',
  'limit-exceeded',
  'unreachable',
  'disconnected',
  'closed',
  'port-in-use',
  'store',
  'internal',
] as const

/** The `code` of a `ManyhandsError`. */
export type ErrorCode = (typeof ERROR_CODES)[number]

/** Any error from manyhands. `code` comes from one closed set, listed in docs/errors.md. */
export class ManyhandsError extends Error {
  override name = 'ManyhandsError'
  readonly code: ErrorCode

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options)
    this.code = code
  }
}

/** Why one input has no result. Causes are listed in their order on the wire. */
export const FAILURE_CODES = [
  'task-failed',
  'timeout',
  'crashed',
  'invalid-value',
  'invalid-task',
  'no-quorum',
] as const

/** What stands in a result's place when its input failed. It crosses the wire and the store; `TaskError` does not. */
export class Failure {
  readonly code: (typeof FAILURE_CODES)[number]
  readonly name: string
  readonly message: string
  readonly stack: string
  /** What the task threw, if it has fields, a `cause` or `errors`. Only those travel. */
  declare readonly thrown?: object

  constructor(code: Failure['code'], message: string, name = 'Error', stack = '', thrown?: object) {
    if (thrown) this.thrown = thrown
    this.code = code
    this.name = name
    this.message = message
    this.stack = stack
  }
}

/** One input failed. `cause` is what the task threw: its name, message, stack, fields, `cause` and `errors`. */
export class TaskError extends ManyhandsError {
  override name = 'TaskError'
  /** The position of the input that failed. */
  readonly index: number
  /** Where an input of `files()` or `rows()` came from, as in `cats/1.jpg` or `people.csv, line 5`. */
  declare readonly source?: string
  declare readonly cause: Error

  /** @internal */
  constructor(index: number, failure: Failure, source?: string) {
    const frames = failure.stack && `\n${failure.stack}`
    const { code, name, message, thrown = {} } = failure
    const cause = buildError(name, message, fieldsOf(thrown))
    const headline = cause.stack
    cause.stack += frames
    const place = source === undefined ? '' : `${plainLine(source)}: `
    super(code, `${place}Input ${index} failed: ${code === 'task-failed' ? headline : message}`, { cause })
    this.index = index
    if (source !== undefined) this.source = source
    this.stack = `${this}${frames}`
  }
}

/** For what may fail without harm. */
export function orNothing<T>(action: () => T): T | undefined {
  try {
    return action()
  } catch {
    return undefined
  }
}

/** A module that fails to load goes on to list who required it. */
export function firstLineOf(error: unknown): string {
  return messageOf(error).trim().split('\n')[0] ?? ''
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** Gives an error a code. One that has none is our own mistake. */
export function coded(error: unknown): ManyhandsError {
  return error instanceof ManyhandsError ? error : new ManyhandsError('internal', messageOf(error), { cause: error })
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is ManyhandsError {
  return error instanceof ManyhandsError && codes.includes(error.code)
}

/** Unwraps what our own logic has already shown to be there. Nothing a peer sends may reach this. */
export function present<T>(value: T | undefined | null): T {
  if (value === undefined || value === null) throw new ManyhandsError('internal', 'A value that must exist is missing.')
  return value
}
