import { LIMITS } from '../limits.ts'
import type { Notice } from '../protocol/messages.ts'
import type { Note } from '../sandbox/contract.ts'
import { CALL_BUDGET_MS, type Call } from './calls.ts'
import type { Materials } from './materials.ts'
import { Outbox } from './outbox.ts'
import type { Slot } from './slot.ts'

/** By then a realm has long stopped starting calls, and every answer that it sent before that has been read. */
const STUCK_MS = 50
/** How long an answer waits for the rest of its batch. A frame costs as much as dozens of quick calls. */
const HOLD_MS = 2

/**
 * Runs calls on a slot, one after another, and answers each as it ends. A call never runs twice: those that the realm
 * has not begun go to `requeue`, and they do not wait for a slow call to end first.
 */
export async function runCalls(
  slot: Slot,
  calls: Call[],
  work: { batch: Notice<'batch'>; materials: Materials; onNote(note: Note): void },
  requeue: (calls: Call[]) => void,
): Promise<number> {
  let [answered, kept] = [0, calls.length]
  let grace: ReturnType<typeof setTimeout> | undefined
  const outbox = new Outbox()
  let unlisten = (): void => {}
  const watchCurrent = (): void => {
    unlisten()
    clearTimeout(grace)
    const index = work.batch.start + answered
    unlisten =
      calls[answered]?.revoked.listen(() => {
        slot.interrupt(work.batch.job, index)
        // Most calls end soon, and waiting for that is cheaper than starting a new sandbox.
        grace = setTimeout(() => void slot.kill(), LIMITS.batchBudgetMs)
      }) ?? unlisten
  }
  const keepOnly = (count: number): void => {
    if (count < kept) requeue(calls.slice(count, kept))
    kept = Math.min(kept, count)
  }
  const onNote = (note: Note): void => {
    if (note.type !== 'answer') {
      work.onNote(note)
    } else if (answered < kept) {
      const call = calls[answered++]
      outbox.add(() => call?.finish(note.body), note.body.length, answered < kept ? HOLD_MS : 0)
      watchCurrent()
    }
  }
  // A second turn, because a timer that was kept waiting fires before what has arrived meanwhile is read.
  const giveUpRest = (): void => {
    stuck = setTimeout(() => keepOnly(answered + 1), 1)
  }
  let stuck = calls.length > 1 ? setTimeout(giveUpRest, STUCK_MS) : undefined
  watchCurrent()
  const { body: failure } = await slot.runCalls({ ...work, onNote, budgetMs: CALL_BUDGET_MS })
  outbox.flush()
  clearTimeout(stuck)
  clearTimeout(grace)
  unlisten()
  if (failure.length > 0 && answered < kept) calls[answered++]?.finish(failure)
  else if (answered === 0) calls[answered++]?.refuse()
  keepOnly(answered)
  return answered
}
