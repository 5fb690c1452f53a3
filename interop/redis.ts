import type { Redis } from 'ioredis'
import { requirePeerDependency } from './peer-dependency.ts'
import type { ServerUrl } from './server-url.ts'

/** A client whose commands fail while the server is away, instead of waiting for it. */
export function openRedis({ scheme, hosts, user, password, path }: ServerUrl): Redis {
  const { Redis: Client } = requirePeerDependency<typeof import('ioredis')>('ioredis', 'Redis')
  const database = /^\/\d+$/.test(path) ? path : ''
  const options = {
    username: user || undefined,
    password: password || undefined,
    maxRetriesPerRequest: 0,
    commandTimeout: 3000,
  }
  return new Client(`${scheme}://${hosts[0]}${database}`, options).on('error', () => {})
}
