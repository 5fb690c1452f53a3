import { base64, Etcd, unbase64 } from '../etcd.ts'
import { type Backend, type BackendOptions, entryAt, keyOf, markers } from './backend.ts'

interface Range {
  header: { revision: string }
  kvs?: { key: string; value?: string }[]
}

export function open({ url, base, leaseMs }: BackendOptions): Backend {
  const etcd = new Etcd(url)
  // "0" follows "/", so this is every key below the base.
  const range = { key: base64(`${base}/`), range_end: base64(`${base}0`) }
  let revision = '0'
  let lease: string | undefined
  return {
    async list() {
      const { header, kvs = [] } = await etcd.call<Range>('kv/range', range)
      revision = header.revision
      return kvs.flatMap(({ key, value }) => entryAt(base, unbase64(key), unbase64(value)))
    },
    changed: (signal) => etcd.changed(range, revision, signal),
    async renew() {
      if (lease && (await etcd.renew(lease))) return false
      lease = await etcd.grant(leaseMs)
      return true
    },
    async put(entry) {
      const pairs = [...markers(base, entry), [keyOf(base, entry), entry.meta] as const]
      for (const [key, value] of pairs) await etcd.call('kv/put', { key: base64(key), value: base64(value), lease })
    },
    remove: (entry) => etcd.call('kv/deleterange', { key: base64(keyOf(base, entry)) }),
    close: () => {},
  }
}
