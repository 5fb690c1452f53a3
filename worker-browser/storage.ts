import { type IDBPDatabase, openDB } from 'idb'
import type { AssetStorage } from '../shared/worker/device-cache.ts'

/** `uses` is apart from `bodies`, so that a listing reads no body. */
const STORES = ['bodies', 'uses']
let opening: Promise<IDBPDatabase> | undefined

function database(): Promise<IDBPDatabase> {
  opening ??= openDB('manyhands-cache', 1, {
    upgrade: (created) => {
      for (const name of STORES) created.createObjectStore(name)
    },
    terminated: () => {
      opening = undefined
    },
  })
  return opening
}

const useOf = (hash: string, { length }: Uint8Array): object => ({ hash, bytes: length, usedMs: Date.now() })

/** IndexedDB, which unlike the Cache API is there on plain HTTP. Tasks have an opaque origin, and so cannot open it. */
export const browserStorage: AssetStorage = {
  async read(hash) {
    const opened = await database()
    const bytes: Uint8Array | undefined = await opened.get('bodies', hash)
    if (bytes) opened.put('uses', useOf(hash, bytes), hash).catch(() => {})
    return bytes
  },
  async write(hash, bytes) {
    const change = (await database()).transaction(STORES, 'readwrite')
    await Promise.all([
      // A view would be stored with all of its buffer, which may hold a job's inputs.
      change.objectStore('bodies').put(bytes.slice(), hash),
      change.objectStore('uses').put(useOf(hash, bytes), hash),
      change.done,
    ])
  },
  list: async () => (await database()).getAll('uses'),
  async remove(hashes) {
    const change = (await database()).transaction(STORES, 'readwrite')
    await Promise.all([
      ...STORES.flatMap((name) => hashes.map((hash) => change.objectStore(name).delete(hash))),
      change.done,
    ])
  },
}
