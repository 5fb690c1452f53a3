import type { MiddlewareHandler } from 'hono'
import { cors } from 'hono/cors'

const EXPOSED = ['MessageStatusType', 'ErrorMessage', 'Meta', 'MessageID', 'SerializeType'].map(
  (name) => `X-RPCX-${name}`,
)

/** Lets pages of these origins call, and read the headers that tell an error. */
export function allowOrigins(origins: string[]): MiddlewareHandler {
  return cors({ origin: origins.includes('*') ? '*' : origins, exposeHeaders: EXPOSED })
}
