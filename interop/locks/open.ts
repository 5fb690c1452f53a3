import { ManyhandsError } from '../../shared/errors.ts'
import { cannotReach, parseServerUrl } from '../server-url.ts'
import { etcdLocks } from './etcd.ts'
import type { Locks } from './locks.ts'
import { redisLocks } from './redis.ts'

/** Locks in etcd or Redis. Fails if the server is not there. */
export async function openLocks(where: string): Promise<Locks> {
  const url = parseServerUrl(where)
  if (!['etcd', 'redis', 'rediss'].includes(url.scheme))
    throw new ManyhandsError('invalid-argument', 'coordination must be an etcd:// or redis:// URL.')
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
