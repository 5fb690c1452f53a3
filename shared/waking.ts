/**
 * A clock that stands still while this process does: in a laptop's sleep, a paused container or a frozen tab. No
 * system's own clock does that in every case, so this one takes its own pulse, and leaves out the long gaps.
 */
import { MAX_TIMER_MS } from './time.ts'

export const PULSE_MS = 250
/** A shorter gap may be a busy event loop. */
const GAP_MS = 1000

let pulse: ReturnType<typeof setInterval> | undefined
let readAtMs: number | undefined
let skippedMs = 0

export function wakingMs(): number {
  const nowMs = performance.now()
  const gapMs = nowMs - (readAtMs ?? nowMs)
  if (gapMs > GAP_MS) skippedMs += gapMs - PULSE_MS
  readAtMs = nowMs
  if (pulse === undefined) {
    pulse = setInterval(wakingMs, PULSE_MS)
    pulse.unref?.()
  }
  return nowMs - skippedMs
}

/** Returns a function that tells how far the wall clock has since run ahead of the waking one. */
export function timeAsleep(): () => number {
  const leadMs = Date.now() - wakingMs()
  return () => Date.now() - wakingMs() - leadMs
}

/** A `setTimeout` on the waking clock. Returns the function that cancels it. */
export function afterWaking(ms: number, action: () => void): () => void {
  const dueMs = wakingMs() + ms
  const check = (): void => {
    const leftMs = dueMs - wakingMs()
    if (leftMs > 0) timer = setTimeout(check, Math.min(leftMs, MAX_TIMER_MS))
    else action()
  }
  let timer = setTimeout(check, Math.min(ms, MAX_TIMER_MS))
  return () => clearTimeout(timer)
}
