import { Failure, hasCode } from '../errors.ts'
import { inspect } from './console.ts'
import { TASK_FILE } from './contract.ts'

export const SANDBOX_OFFERS =
  'A task has JavaScript, WebAssembly, timers, console, text encoding and structuredClone, but no network, files, ' +
  'environment or outer variables. Pass data in through the `shared` option, and read it as ctx.shared.'

/** Describes whatever a task threw. Reading it can run the task's getters, which may throw in turn. */
export function failureFrom(thrown: unknown): Failure {
  try {
    if (hasCode(thrown, 'invalid-value', 'invalid-task'))
      return new Failure(thrown.code as Failure['code'], thrown.message)
    if (!(thrown instanceof Error))
      return new Failure('task-failed', typeof thrown === 'string' ? thrown : inspect(thrown))
    const missing = thrown instanceof ReferenceError && /is not defined|find variable/.test(thrown.message)
    const message = missing ? `${thrown.message}. ${SANDBOX_OFFERS}` : String(thrown.message)
    const frames = String(thrown.stack)
      .split('\n')
      .filter((line) => line.includes(`${TASK_FILE}:`))
    return new Failure('task-failed', message, String(thrown.name), frames.join('\n'))
  } catch {
    return new Failure('task-failed', 'The task threw a value that cannot be read.')
  }
}

export function timeoutFailure(timeoutMs: number): Failure {
  return new Failure('timeout', `it timed out after ${timeoutMs} ms. Raise timeoutMs, or give it less to do.`)
}
