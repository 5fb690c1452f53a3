import { type Context, Hono, type MiddlewareHandler } from 'hono'
import { bodyLimit } from 'hono/body-limit'
import { coded, type ErrorCode, ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Engine } from '../engine.ts'
import type { Secrets } from '../secrets.ts'
import { addPages } from './pages.ts'
import { resultLines } from './results.ts'

const STATUS: Partial<Record<ErrorCode, 400 | 401 | 404 | 409 | 413>> = {
  'invalid-argument': 400,
  unauthorized: 401,
  'not-found': 404,
  conflict: 409,
  'limit-exceeded': 413,
}

/** The secret in an Authorization header, bare or as a Bearer. */
export function bearer(c: Context): string | undefined {
  return c.req.header('Authorization')?.replace(/^Bearer +/i, '')
}

/** Everything that the master serves over HTTP. No route reads a cookie, so no other site can borrow a credential. */
export function createApp(engine: Engine, secrets: Secrets): Hono {
  const requireToken = (token: unknown): void => {
    if (typeof token === 'string' && secrets.isToken(token)) return
    throw new ManyhandsError(
      'unauthorized',
      'The token is missing or wrong. Send it as "Authorization: Bearer <token>".',
    )
  }
  const operator: MiddlewareHandler = (c, next) => {
    requireToken(bearer(c))
    return next()
  }
  const app = new Hono()
  app.use((c, next) => {
    c.header('X-Content-Type-Options', 'nosniff')
    c.header('Referrer-Policy', 'no-referrer')
    c.header('Cache-Control', 'no-store')
    return next()
  })
  app.onError((error, c) => {
    const { code, message } = coded(error)
    return c.json({ error: { code, message } }, STATUS[code] ?? 500)
  })
  addPages(app)
  app.get('/healthz', (c) => c.text('ok\n'))
  // The key has a header of its own, since a proxy in front may be using Authorization.
  app.get('/project.json', (c) => {
    const key = new URLSearchParams(c.req.header('X-Join-Key')).get('key') ?? undefined
    return c.json({ ...engine.project, admitted: secrets.admitsVolunteer(key) })
  })
  app.get('/metrics', operator, async (c) => {
    const { renderMetrics } = await import('./metrics.ts')
    return c.body(await renderMetrics(engine), 200, { 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8' })
  })
  // A form, because that is how a page streams a download to disk without putting the token in a URL.
  app.post(
    '/download',
    bodyLimit({ maxSize: LIMITS.helloBytes, onError: (c) => c.text('Too large.', 413) }),
    async (c) => {
      const form = new URLSearchParams(await c.req.text())
      requireToken(form.get('token'))
      const { id } = (await engine.jobs.get(form.get('job') ?? '')).record
      const name = `${id.replace(/[^\w-]/g, '_')}.jsonl`
      const headers = { 'Content-Type': 'application/jsonl', 'Content-Disposition': `attachment; filename="${name}"` }
      return c.body(resultLines(engine, id), 200, headers)
    },
  )
  return app
}
