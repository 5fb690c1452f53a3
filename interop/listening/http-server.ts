import { readFileSync } from 'node:fs'
import { createServer, type Server } from 'node:http'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { ownRequire } from '../system/installed.ts'
import type { TlsOptions } from './tls.ts'

export function readPem(pem: string | Uint8Array): Buffer {
  return typeof pem === 'string' && !pem.includes('-----BEGIN') ? readFileSync(pem) : Buffer.from(pem)
}

export function createHttpServer(tls: TlsOptions | undefined): Server {
  const timeouts = {
    headersTimeout: LIMITS.handshakeMs,
    requestTimeout: LIMITS.requestMs,
    connectionsCheckingInterval: 2000,
  }
  if (!tls) return createServer(timeouts)
  try {
    const https: typeof import('node:https') = ownRequire()('node:https')
    return https.createServer({
      ...timeouts,
      handshakeTimeout: LIMITS.handshakeMs,
      cert: readPem(tls.cert),
      key: readPem(tls.key),
    })
  } catch (cause) {
    const message = `The TLS certificate and key cannot be used (${messageOf(cause)}). Give a matching pair of PEM files.`
    throw new ManyhandsError('invalid-argument', message, { cause })
  }
}
