import type { Signal } from '../shared/signals.ts'
import { onAbort } from '../shared/signals.ts'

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
