import { LIMITS } from '../../shared/limits.ts'
import type { Handlers, Notice } from '../../shared/protocol/messages.ts'
import type { Peer } from '../../shared/protocol/peer.ts'
import { PackWriter } from '../../shared/values/writer.ts'
import { Outbox } from '../../shared/worker/outbox.ts'

export interface Traits {
  slots: number
  /** How long it waits for each input. With 0 it answers at once, and claims 20 ms. */
  taskMs: number
  /** As a released worker, it hands back what is left of a batch after 400 ms, and holds no result back. */
  released?: boolean | undefined
  /** Makes each result this many bytes, in place of a number. */
  resultBytes?: number | undefined
}

/**
 * The handlers of a volunteer that has no sandbox: it waits where another would compute, and answers input `n` of a range
 * with `n * n`. It keeps to the master's budgets and holds as a real one does, so thousands fit in one process.
 */
export function waitingVolunteer(peer: Peer, traits: Traits, onBatch: () => void = () => {}): Handlers {
  const { slots, taskMs, released, resultBytes } = traits
  const waiting = new Map<number, Notice<'batch'>>()
  const running = new Map<number, NodeJS.Timeout | undefined>()
  const outbox = new Outbox()
  const finish = ({ lease, start, holdMs = 0 }: Notice<'batch'>, count: number): void => {
    const writer = new PackWriter()
    for (let n = start; n < start + count; n++)
      writer.write(resultBytes ? new Uint8Array(resultBytes) : n * n, 'result')
    const result = { lease, count, busyMs: count * (taskMs || 20), body: writer.finish() }
    running.delete(lease)
    onBatch()
    outbox.add(() => peer.send('result', result), result.body.length, released ? 0 : holdMs)
  }
  const advance = (): void => {
    for (const [lease, batch] of waiting) {
      if (running.size >= slots) return
      waiting.delete(lease)
      const budgetMs = released ? LIMITS.batchBudgetMs : (batch.budgetMs ?? LIMITS.batchBudgetMs)
      const count = Math.min(batch.count, Math.floor(budgetMs / taskMs) + 1)
      if (taskMs === 0) finish(batch, count)
      else
        running.set(
          lease,
          setTimeout(() => [finish(batch, count), advance()], count * taskMs),
        )
    }
    if (running.size < slots) outbox.flush()
  }
  return {
    batch: (batch) => {
      peer.heartbeat.hurry()
      waiting.set(batch.lease, batch)
      advance()
    },
    revoke: ({ lease }) => {
      clearTimeout(running.get(lease))
      running.delete(lease)
      waiting.delete(lease)
      advance()
    },
    unload: () => {},
    masters: () => {},
  }
}
