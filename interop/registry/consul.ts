import { unbase64 } from '../etcd.ts'
import { fetchFromAny, refusal } from '../http-hosts.ts'
import { type Backend, type BackendOptions, entryAt, keyOf, markers } from './backend.ts'

const PORT = 8500
/** Consul refuses a shorter one. */
const LEAST_TTL_MS = 10_000

/** rpcx uses Consul's key-value store, with sessions for leases, and not its catalog. */
export function open({ url, base: given, leaseMs }: BackendOptions): Backend {
  const base = given.replace(/^\//, '')
  const token = url.password || url.user
  let index = '0'
  let session: string | undefined
  const request = async (method: string, path: string, body?: string, signal?: AbortSignal): Promise<Response> => {
    const headers: HeadersInit = token ? { 'X-Consul-Token': token } : {}
    const response = await fetchFromAny(url, PORT, `/v1/${path}`, { method, body, signal, headers })
    if (!response.ok && response.status !== 404) throw await refusal(response)
    return new Response(await response.text(), response)
  }
  const kv = (key: string): string => `kv/${encodeURI(key)}`
  return {
    async list() {
      const response = await request('GET', `${kv(base)}/?recurse`)
      index = response.headers.get('X-Consul-Index') ?? '1'
      const pairs: { Key: string; Value: string | null }[] = response.ok ? await response.json() : []
      return pairs.flatMap(({ Key, Value }) => entryAt(base, Key, unbase64(Value ?? '')))
    },
    changed: async (signal) =>
      void (await request('GET', `${kv(base)}/?recurse&index=${index}&wait=15s`, undefined, signal)),
    async renew() {
      if (session && (await request('PUT', `session/renew/${session}`)).ok) return false
      const settings = {
        Behavior: 'delete',
        LockDelay: '1ms',
        // Consul may keep a session for twice this.
        TTL: `${Math.floor(Math.max(leaseMs / 2, LEAST_TTL_MS) / 1000)}s`,
      }
      session = (await (await request('PUT', 'session/create', JSON.stringify(settings))).json()).ID
      return true
    },
    async put(entry) {
      for (const [key, value] of markers(base, entry)) await request('PUT', kv(key), value)
      const acquire = async (): Promise<boolean> =>
        (await request('PUT', `${kv(keyOf(base, entry))}?acquire=${session}`, entry.meta)).json()
      if (await acquire()) return
      // An earlier session of this server still holds the key.
      await request('DELETE', kv(keyOf(base, entry)))
      if (!(await acquire())) throw new Error('the key is locked')
    },
    remove: async (entry) => void (await request('DELETE', kv(keyOf(base, entry)))),
    close: () => {},
  }
}
