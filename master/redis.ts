import type { Redis } from 'ioredis'
import { optional } from './optional.ts'
import type { OutsideUrl } from './outside.ts'

/** A client whose commands fail while the server is away, instead of waiting for it. */
export function openRedis({ scheme, hosts, user, password, path }: OutsideUrl): Redis {
  const { Redis: Client } = optional<typeof import('ioredis')>('ioredis', 'Redis')
  const database = /^\/\d+$/.test(path) ? path : ''
  const options = {
    username: user || undefined,
    password: password || undefined,
    maxRetriesPerRequest: 0,
    commandTimeout: 3000,
  }
  return new Client(`${scheme}://${hosts[0]}${database}`, options).on('error', () => {})
}
