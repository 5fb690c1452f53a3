import { sleep } from '../../shared/time.ts'
import { base64, unbase64 } from '../etcd.ts'
import { RedisConnection, scanKeys } from '../redis.ts'
import { type Backend, type BackendOptions, entryAt, keyOf, markers } from './backend.ts'

/** Notifications would need a change to the server's configuration, so the keys are polled. */
const POLL_MS = 1000

/** rpcx puts one more slash before each key, and wraps each value in JSON. */
export function open({ url, base, leaseMs }: BackendOptions): Backend {
  const connection = new RedisConnection(url)
  const held = new Set<string>()
  const wrapped = (Key: string, value: string): string =>
    JSON.stringify({ Key, Value: base64(value), LastIndex: Date.now() % 1e9 })
  return {
    list: () =>
      connection.use(async (redis) => {
        const keys = await scanKeys(redis, `/${base.replace(/[*?[\]\\]/g, '\\$&')}/*`)
        // One by one, since a cluster keeps them apart.
        const values = await Promise.all(keys.map((key) => redis.get(key)))
        return keys.flatMap((key, i) =>
          values[i]?.startsWith('{') ? entryAt(base, key.slice(1), unbase64(JSON.parse(values[i]).Value ?? '')) : [],
        )
      }),
    changed: (signal) => sleep(POLL_MS, signal),
    renew: async () =>
      held.size === 0 ||
      (await connection.use((redis) => Promise.all([...held].map((key) => redis.pexpire(key, leaseMs))))).includes(0),
    put: (entry) =>
      connection.use(async (redis) => {
        // These last, because Go's discovery does not start without them.
        for (const [key, value] of markers(base, entry)) await redis.set(`/${key}`, wrapped(key, value))
        const key = keyOf(base, entry)
        await redis.set(`/${key}`, wrapped(key, entry.meta), 'PX', leaseMs)
        held.add(`/${key}`)
      }),
    async remove(entry) {
      held.delete(`/${keyOf(base, entry)}`)
      await connection.use((redis) => redis.del(`/${keyOf(base, entry)}`))
    },
    close: () => connection.close(),
  }
}
