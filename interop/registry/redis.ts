import { sleep } from '../../shared/time.ts'
import { base64, unbase64 } from '../etcd.ts'
import { openRedis } from '../redis.ts'
import { type Backend, type BackendOptions, entryAt, keyOf } from './backend.ts'

/** Notifications would need a change to the server's configuration, so the keys are polled. */
const POLL_MS = 1000

/** rpcx puts one more slash before each key, and wraps each value in JSON. */
export function open({ url, base, leaseMs }: BackendOptions): Backend {
  const redis = openRedis(url)
  const held = new Set<string>()
  return {
    async list() {
      const keys: string[] = []
      for await (const found of redis.scanStream({ match: `/${base.replace(/[*?[\]\\]/g, '\\$&')}/*`, count: 1000 }))
        keys.push(...found)
      const values = keys.length > 0 ? await redis.mget(keys) : []
      return keys.flatMap((key, i) =>
        values[i]?.startsWith('{') ? entryAt(base, key.slice(1), unbase64(JSON.parse(values[i]).Value ?? '')) : [],
      )
    },
    changed: (signal) => sleep(POLL_MS, signal),
    renew: async () =>
      held.size === 0 || (await Promise.all([...held].map((key) => redis.pexpire(key, leaseMs)))).includes(0),
    async put(entry) {
      const Key = keyOf(base, entry)
      await redis.set(
        `/${Key}`,
        JSON.stringify({ Key, Value: base64(entry.meta), LastIndex: Date.now() % 1e9 }),
        'PX',
        leaseMs,
      )
      held.add(`/${Key}`)
    },
    async remove(entry) {
      held.delete(`/${keyOf(base, entry)}`)
      await redis.del(`/${keyOf(base, entry)}`)
    },
    close: () => redis.disconnect(),
  }
}
