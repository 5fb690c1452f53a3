import type { NatsConnection } from 'nats'
import { requirePeerDependency } from './peer-dependency.ts'
import { cannotReach, parseServerUrl } from './server-url.ts'

/** Fails if the server is not there. Once connected, it reconnects for ever. */
export function connectNats(where: string): Promise<NatsConnection> {
  const url = parseServerUrl(where)
  const { user, password: pass } = url
  const credentials = pass ? { user, pass } : user ? { token: user } : {}
  return requirePeerDependency<typeof import('nats')>('nats', 'NATS')
    .connect({ servers: url.hosts, ...credentials, timeout: 5000, maxReconnectAttempts: -1, reconnectTimeWait: 500 })
    .catch((error) => Promise.reject(cannotReach('NATS', url, error)))
}
