import { Cancellation, onAbort, type Signal } from '../signals.ts'
import { MAX_TIMER_MS } from '../time.ts'
import { CALL_DEFAULTS } from './balancer.ts'
import { pastDeadline } from './names.ts'

/** The balancer enforces a deadline. This long after it, the layers around it stop waiting to be told. */
const SLACK_MS = 250

/**
 * Settles by a call's deadline, or when `signal` aborts, even if `action` never does: a plugin may stall, and a master
 * may be away. The signal that `action` gets aborts then too.
 */
export function byDeadline<T>(
  name: string,
  timeoutMs: number = CALL_DEFAULTS.timeoutMs,
  signal: Signal | undefined,
  action: (stop: Signal) => Promise<T>,
): Promise<T> {
  const stop = new Cancellation()
  const timer = setTimeout(
    () => stop.abort(pastDeadline(name, timeoutMs)),
    Math.min(timeoutMs + SLACK_MS, MAX_TIMER_MS),
  )
  const unlisten = onAbort(signal, (reason) => stop.abort(reason))
  return new Promise<T>((resolve, reject) => {
    stop.listen(reject)
    action(stop).then(resolve, reject)
  }).finally(() => {
    clearTimeout(timer)
    unlisten()
  })
}
