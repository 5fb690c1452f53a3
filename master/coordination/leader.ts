import { acquireLock, LEASE_MS, type Leadership } from '../../client/coordination/lock.ts'
import type { Requester } from '../../shared/protocol/messages.ts'
import { sleep } from '../../shared/time.ts'

/** Does `work` whenever this master wins the election `name`, until `stop` aborts. Without `master` there is no election. */
export async function whileLeading(
  master: Requester | undefined,
  name: string,
  stop: AbortSignal,
  work: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  for (; !stop.aborted; await sleep(1000, stop)) {
    let leadership: Leadership | undefined
    try {
      leadership = master && (await acquireLock(master, `manyhands/${name}`, LEASE_MS, stop))
      await work(leadership ? AbortSignal.any([stop, leadership.signal]) : stop)
    } catch {
      // The store or the lock's server is away. The next round finds out whether it is back.
    }
    await leadership?.resign()
  }
}
