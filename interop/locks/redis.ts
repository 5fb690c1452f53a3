import { RedisConnection } from '../redis.ts'
import type { ServerUrl } from '../server-url.ts'
import type { Locks } from './locks.ts'

/** The count starts from the clock, so that it goes on rising after a restart that loses the keys. */
const ACQUIRE = `
  local holder = redis.call('GET', KEYS[1])
  if holder and holder ~= ARGV[1] then return false end
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
  redis.call('SET', KEYS[2], redis.call('TIME')[1] .. '000000', 'NX')
  return redis.call('INCR', KEYS[2])`
const IF_HELD = "return redis.call('GET', KEYS[1]) == ARGV[1] and"

export function redisLocks(url: ServerUrl): Locks {
  const connection = new RedisConnection(url)
  const run = (script: string, name: string, ...values: (string | number)[]): Promise<unknown> =>
    connection.use((redis) => {
      // The braces keep a script's two keys on one server of a cluster.
      const prefix = redis.isCluster ? '{manyhands}' : 'manyhands'
      return redis.eval(script, 2, `${prefix}:lock:${name}`, `${prefix}:fence`, ...values)
    })
  return {
    acquire: async (...lock) => ((await run(ACQUIRE, ...lock)) as number | null) ?? undefined,
    renew: async (...lock) => (await run(`${IF_HELD} redis.call('PEXPIRE', KEYS[1], ARGV[2])`, ...lock)) === 1,
    release: async (...lock) => void (await run(`${IF_HELD} redis.call('DEL', KEYS[1])`, ...lock)),
    close: async () => connection.close(),
  }
}
