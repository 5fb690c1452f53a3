import { base64, Etcd } from '../etcd.ts'
import type { OutsideUrl } from '../outside.ts'
import { openRedis } from '../redis.ts'
import type { Locks } from './locks.ts'

interface Pairs {
  kvs?: { value: string; lease: string; create_revision: string }[]
}

/** A lock is a key under a lease. The revision that created it is its fencing number. */
export function etcdLocks(url: OutsideUrl): Locks {
  const etcd = new Etcd(url)
  const keyOf = (name: string): string => base64(`${url.path || '/manyhands'}/locks/${name}`)
  const find = async (name: string): Promise<NonNullable<Pairs['kvs']>[number] | undefined> =>
    (await etcd.call<Pairs>('kv/range', { key: keyOf(name) })).kvs?.[0]
  return {
    async acquire(name, holder, leaseMs) {
      const [key, value, found] = [keyOf(name), base64(holder), await find(name)]
      if (found)
        return found.value === value && (await etcd.renew(found.lease)) ? Number(found.create_revision) : undefined
      const { succeeded, header } = await etcd.call<{ succeeded?: boolean; header: { revision: string } }>('kv/txn', {
        compare: [{ key, target: 'CREATE', create_revision: 0 }],
        success: [{ request_put: { key, value, lease: await etcd.grant(leaseMs) } }],
      })
      return succeeded ? Number(header.revision) : undefined
    },
    async renew(name, holder) {
      const found = await find(name)
      return found?.value === base64(holder) && etcd.renew(found.lease)
    },
    async release(name, holder) {
      const key = keyOf(name)
      await etcd.call('kv/txn', {
        compare: [{ key, target: 'VALUE', value: base64(holder) }],
        success: [{ request_delete_range: { key } }],
      })
    },
    close: async () => {},
  }
}

/** The count starts from the clock, so that it goes on rising after a restart that loses the keys. */
const ACQUIRE = `
  local holder = redis.call('GET', KEYS[1])
  if holder and holder ~= ARGV[1] then return false end
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
  redis.call('SET', KEYS[2], redis.call('TIME')[1] .. '000000', 'NX')
  return redis.call('INCR', KEYS[2])`
const IF_HELD = "return redis.call('GET', KEYS[1]) == ARGV[1] and"

export function redisLocks(url: OutsideUrl): Locks {
  const redis = openRedis(url)
  const run = (script: string, name: string, ...values: (string | number)[]): Promise<unknown> =>
    redis.eval(script, 2, `manyhands:lock:${name}`, 'manyhands:fence', ...values)
  return {
    acquire: async (...lock) => ((await run(ACQUIRE, ...lock)) as number | null) ?? undefined,
    renew: async (...lock) => (await run(`${IF_HELD} redis.call('PEXPIRE', KEYS[1], ARGV[2])`, ...lock)) === 1,
    release: async (...lock) => void (await run(`${IF_HELD} redis.call('DEL', KEYS[1])`, ...lock)),
    close: async () => redis.disconnect(),
  }
}
