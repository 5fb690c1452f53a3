import { Cancellation, onAbort, type Signal } from '../../shared/signals.ts'
import { sleep } from '../../shared/time.ts'
import type { RpcxConnection } from './connection.ts'

/** Of the time that a call has left. */
const HEAD_START = 0.3

/**
 * Waits for `chosen` to connect. When that takes long, others are dialled too, and if one of those is first, it is
 * returned. So a server that never answers leaves time for the rest, and slow ones do not each start afresh.
 */
export async function fasterThan(
  chosen: RpcxConnection,
  dialOthers: () => RpcxConnection[],
  leftMs: number,
  signal: Signal,
): Promise<RpcxConnection | undefined> {
  const over = new Cancellation()
  const unlisten = onAbort(signal, () => over.abort())
  void chosen.ready.then(() => over.abort())
  await sleep(leftMs * HEAD_START, over)
  const winner = await new Promise<RpcxConnection | undefined>((resolve) => {
    onAbort(over, () => resolve(undefined))
    for (const other of over.aborted ? [] : dialOthers())
      void other.ready.then(() => other.isOpen && !other.ended && resolve(other))
  })
  unlisten()
  return winner
}
