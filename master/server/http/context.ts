import type { Context } from 'hono'
import type { ContentfulStatusCode } from 'hono/utils/http-status'
import { withoutScheme } from '../../../interop/rpcx/raw-call.ts'
import { coded, type ErrorCode, ManyhandsError } from '../../../shared/errors.ts'
import { ServiceError } from '../../../shared/services/thrown.ts'
import { toJson } from '../../../shared/values/tagged-json.ts'
import type { Backend } from '../backend.ts'

/** What a route knows beside its request. */
export interface Env {
  Bindings: { ip: string }
}

const STATUSES: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  'invalid-argument': 400,
  'invalid-task': 400,
  'invalid-value': 400,
  unauthorized: 401,
  'not-found': 404,
  'unknown-service': 404,
  'unknown-method': 404,
  conflict: 409,
  'limit-exceeded': 413,
  'rate-limited': 429,
  'no-node': 503,
  'breaker-open': 503,
  closed: 503,
  timeout: 504,
}

export function sendError(thrown: unknown, c: Context): Response {
  const { code, message } = coded(thrown)
  const error =
    thrown instanceof ServiceError ? { code, message, name: thrown.name, fields: thrown.fields } : { code, message }
  return c.body(toJson({ error }), STATUSES[code] ?? 500, { 'Content-Type': 'application/json' })
}

/** By default the token is that of the Authorization header, bare or as a Bearer. */
export async function requireToken(
  { plugins, secrets }: Backend,
  c: Context<Env>,
  token: string = withoutScheme(c.req.header('Authorization') ?? ''),
): Promise<void> {
  if (!secrets.isToken(token))
    throw new ManyhandsError(
      'unauthorized',
      'The token is missing or wrong. Send it as "Authorization: Bearer <token>".',
    )
  await plugins.accept({ address: c.env.ip, role: 'script' })
}
