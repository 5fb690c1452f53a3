import { Failure, hasCode } from '../errors.ts'
import { fieldsOf } from '../values/error.ts'
import { typeName } from '../values/format.ts'
import { inspect } from './console.ts'
import { TASK_FILE } from './contract.ts'
import { remedyForGlobal } from './remedies.ts'

/** As V8 and Firefox put it, or as Safari does. */
const NOT_DEFINED = /^(\S+) is not defined$|^Can't find variable: (\S+)$/
const UNKNOWN_NAME =
  'Declare or import it, or correct its spelling. The globals of your script do not travel with a task.'

/** Describes whatever a task threw. Reading it can run the task's getters, which may throw in turn. */
export function failureFrom(thrown: unknown, restack = (stack: string, _file: string): string => stack): Failure {
  try {
    if (hasCode(thrown, 'invalid-value', 'invalid-task'))
      return new Failure(thrown.code as Failure['code'], thrown.message)
    if (typeof thrown === 'string') return new Failure('task-failed', thrown)
    const isRecord = thrown instanceof Error || typeName(thrown as object) === 'Object'
    const withFields = isRecord && fieldsOf(thrown as object).length > 0 ? (thrown as object) : undefined
    if (!(thrown instanceof Error)) return new Failure('task-failed', inspect(thrown), 'Error', '', withFields)
    const missing = thrown instanceof ReferenceError ? NOT_DEFINED.exec(thrown.message) : null
    const remedy = missing ? `. ${remedyForGlobal(missing[1] ?? missing[2] ?? '') ?? UNKNOWN_NAME}` : ''
    const frames = restack(String(thrown.stack), TASK_FILE)
      .split('\n')
      .filter((line) => line.includes(`${TASK_FILE}:`))
    return new Failure('task-failed', `${thrown.message}${remedy}`, String(thrown.name), frames.join('\n'), withFields)
  } catch {
    return new Failure('task-failed', 'The task threw a value that cannot be read.')
  }
}

export function timeoutFailure(timeoutMs: number): Failure {
  return new Failure('timeout', `it timed out after ${timeoutMs} ms. Raise timeoutMs, or give it less to do.`)
}
