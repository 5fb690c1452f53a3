import { ManyhandsError } from '../../shared/errors.ts'
import type { Handlers } from '../../shared/protocol/messages.ts'
import { Changes } from '../../shared/time.ts'
import { cannotReach, parseOutsideUrl } from '../outside.ts'

/** Named locks with leases. A `holder` is a random name that one attempt uses, and no other. */
export interface Locks {
  /** Returns a fencing number, higher than any before it, or nothing if another holds the lock. */
  acquire(name: string, holder: string, leaseMs: number): Promise<number | undefined>
  /** Returns whether `holder` still had the lock. */
  renew(name: string, holder: string, leaseMs: number): Promise<boolean>
  /** Does nothing unless `holder` has the lock. */
  release(name: string, holder: string): Promise<void>
  close(): Promise<void>
}

/** A release at another master, or a lease's end, is noticed within about this long. */
const RETRY_MS = 100

/** Locks in etcd or Redis. Fails if the server is not there. */
export async function openLocks(where: string): Promise<Locks> {
  const url = parseOutsideUrl(where)
  if (!['etcd', 'redis', 'rediss'].includes(url.scheme))
    throw new ManyhandsError('invalid-argument', 'coordination must be an etcd:// or redis:// URL.')
  const { etcdLocks, redisLocks } = await import('./outside-locks.ts')
  const [system, locks] = url.scheme === 'etcd' ? ['etcd', etcdLocks(url)] : ['Redis', redisLocks(url)]
  const explained = (error: unknown): never => {
    throw cannotReach(system, url, error)
  }
  await locks.release('', '').catch((error) => locks.close().then(() => explained(error)))
  return {
    acquire: (...lock) => locks.acquire(...lock).catch(explained),
    renew: (...lock) => locks.renew(...lock).catch(explained),
    release: (...lock) => locks.release(...lock).catch(explained),
    close: locks.close,
  }
}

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
