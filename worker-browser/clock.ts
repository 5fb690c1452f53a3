import type { Signal } from '../shared/signals.ts'
import { onAbort } from '../shared/signals.ts'
import { PULSE_MS, wakingMs } from '../shared/waking.ts'

const sleepers = new Map<number, () => void>()
let clock: Worker | undefined
let lastId = 0

/** A `sleep` that keeps time in a hidden tab. The page's own timer stands behind it, should the thread not load. */
export function steadySleep(ms: number, signal?: Signal): Promise<void> {
  if (signal?.aborted) return Promise.resolve()
  if (!clock) {
    clock = new Worker('clock.js')
    clock.onmessage = ({ data }) => sleepers.get(data)?.()
  }
  const id = ++lastId
  clock.postMessage({ id, ms })
  return new Promise((resolve) => {
    const wake = (): void => {
      sleepers.delete(id)
      clearTimeout(timer)
      unlisten()
      resolve()
    }
    const timer = setTimeout(wake, ms)
    const unlisten = onAbort(signal, wake)
    sleepers.set(id, wake)
  })
}

/** Takes the waking clock's pulse until `stopped`. It would take a hidden tab's own slow timers for sleep. */
export async function keepPulse(stopped: Promise<void>): Promise<void> {
  const over = new AbortController()
  void stopped.then(() => over.abort())
  for (; !over.signal.aborted; await steadySleep(PULSE_MS, over.signal)) wakingMs()
}
