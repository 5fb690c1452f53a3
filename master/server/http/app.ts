import { Hono } from 'hono'
import { allowOrigins } from '../../../interop/listening/cors.ts'
import { readBody } from '../../../interop/listening/request-body.ts'
import { LIMITS } from '../../../shared/limits.ts'
import type { Backend } from '../backend.ts'
import type { InteropServer } from '../interop-server.ts'
import { type Env, requireToken, sendError } from './context.ts'
import { addPages } from './pages.ts'
import { resultLines } from './result-lines.ts'

/** rpcx's clients may use any path and any of three methods, so it is their headers that tell them. */
function speaksRpcx({ method, headers, url }: Request): boolean {
  const marked =
    [...headers.keys()].some((name) => name.startsWith('x-rpcx-') && name !== 'x-rpcx-meta') ||
    headers.has('X-JSONRPC-2.0')
  return method !== 'OPTIONS' && (marked || (method === 'POST' && new URL(url).pathname === '/'))
}

/**
 * Everything that the master serves over HTTP. No route reads a cookie, so no other site can borrow a credential.
 * `interop` loads REST and rpcx, when they are first asked for.
 */
export function createApp(
  backend: Backend,
  interop: () => Promise<InteropServer>,
  { cors = [], embed = [] }: { cors?: string[]; embed?: string[] },
): Hono<Env> {
  const app = new Hono<Env>().onError(sendError)
  if (cors.length > 0) app.use(allowOrigins(cors))
  app.use(async (c, next) => {
    await next()
    c.header('X-Content-Type-Options', 'nosniff')
    c.header('Referrer-Policy', 'no-referrer')
    if (!c.res.headers.has('Cache-Control')) c.header('Cache-Control', 'no-store')
  })
  app.use(async (c, next) => (speaksRpcx(c.req.raw) ? (await interop()).answerRpcx(c.req.raw, c.env.ip) : next()))
  app.all('/v1/*', async (c) => (await interop()).rest.fetch(c.req.raw, c.env))
  addPages(app, embed)
  app.get('/healthz', (c) => c.text('ok\n'))
  // The key has a header of its own, since a proxy in front may be using Authorization.
  app.get('/project.json', (c) => {
    const key = new URLSearchParams(c.req.header('X-Join-Key')).get('key') ?? undefined
    return c.json({ ...backend.project, admitted: backend.secrets.admitsVolunteer(key) })
  })
  app.get('/metrics', async (c) => {
    await requireToken(backend, c)
    return c.body(await backend.metrics(), 200, { 'Content-Type': 'text/plain; version=0.0.4; charset=utf-8' })
  })
  // A form, because that is how a page streams a download to disk without putting the token in a URL.
  app.post('/download', async (c) => {
    const form = new URLSearchParams(new TextDecoder().decode(await readBody(c.req.raw, LIMITS.helloBytes)))
    await requireToken(backend, c, form.get('token') ?? '')
    const { id } = (await backend.jobs.get(form.get('job') ?? '')).record
    const name = `${id.replace(/[^\w-]/g, '_')}.jsonl`
    return c.body(resultLines(backend, id), 200, {
      'Content-Type': 'application/jsonl',
      'Content-Disposition': `attachment; filename="${name}"`,
    })
  })
  return app
}
