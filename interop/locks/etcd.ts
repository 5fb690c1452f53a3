import { base64, Etcd } from '../etcd.ts'
import type { ServerUrl } from '../server-url.ts'
import type { Locks } from './locks.ts'

interface Pairs {
  kvs?: { value: string; lease: string; create_revision: string }[]
}

/** A lock is a key under a lease. The revision that created it is its fencing number. */
export function etcdLocks(url: ServerUrl): Locks {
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
