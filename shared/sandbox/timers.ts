import { MAX_TIMER_MS } from '../time.ts'
import type { EventLoop } from './event-loop.ts'

type Handler = (...args: unknown[]) => void

/** A task's timer functions. */
export function timerGlobals(loop: EventLoop): object {
  const delay = (ms: unknown, least: number): number =>
    Number(ms) > least && Number(ms) <= MAX_TIMER_MS ? Math.floor(Number(ms)) : least
  const clear = (id: unknown): void => loop.clearTimer(Number(id))
  return {
    setTimeout: (handler: Handler, ms?: number, ...args: unknown[]) =>
      loop.setTimer(() => handler(...args), delay(ms, 0)),
    setInterval: (handler: Handler, ms?: number, ...args: unknown[]) =>
      loop.setTimer(() => handler(...args), delay(ms, 1), true),
    clearTimeout: clear,
    clearInterval: clear,
    // What it throws is then an unhandled rejection, which is traced to its input.
    queueMicrotask: (callback: () => void) => void Promise.resolve().then(() => void callback()),
    reportError: (error: unknown) => loop.report(error),
  }
}
