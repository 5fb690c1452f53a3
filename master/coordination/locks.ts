import type { Locks } from '../../interop/locks/locks.ts'
import type { Handlers } from '../../shared/protocol/messages.ts'
import { Changes } from '../../shared/time.ts'

/** A release at another master, or a lease's end, is noticed within about this long. */
const RETRY_MS = 100

/** Answers scripts' requests for locks. A refused `acquire` is a long poll: it waits for a release, or a short while. */
export function lockRequests(locks: Locks): Handlers {
  const released = new Changes()
  let releases = 0
  return {
    acquire: async ({ name, holder, leaseMs }, { signal }) => {
      const before = releases
      const fence = await locks.acquire(name, holder, leaseMs)
      if (fence === undefined) await released.within(RETRY_MS * (0.5 + Math.random()), () => releases > before, signal)
      return { fence }
    },
    renew: async ({ name, holder, leaseMs }) => ({ held: await locks.renew(name, holder, leaseMs) }),
    release: async ({ name, holder }) => {
      await locks.release(name, holder)
      releases++
      released.notify()
      return {}
    },
  }
}
