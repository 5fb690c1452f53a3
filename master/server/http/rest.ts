/** The REST API. One table gives the routes, the checks on their requests, and the OpenAPI document. */

import { Hono } from 'hono'
import { streamSSE } from 'hono/streaming'
import * as v from 'valibot'
import { Cluster } from '../../../client/cluster.ts'
import { range } from '../../../client/range.ts'
import { TaskSource } from '../../../client/task/compile.ts'
import { readBody } from '../../../interop/listening/request-body.ts'
import { metaOf } from '../../../interop/rpcx/http.ts'
import { JSON_TYPE, POLICY_KEY, type RawHandler, replyMetaOf, TIMEOUT_KEY } from '../../../interop/rpcx/raw-call.ts'
import { ManyhandsError, messageOf } from '../../../shared/errors.ts'
import { LIMITS } from '../../../shared/limits.ts'
import * as r from '../../../shared/protocol/records.ts'
import { splitName } from '../../../shared/services/names.ts'
import { sleep } from '../../../shared/time.ts'
import { parseJson } from '../../../shared/values/json.ts'
import type { Backend } from '../backend.ts'
import { type Env, requireToken, sendError } from './context.ts'
import { openApi, type Route } from './openapi.ts'
import { resultLines } from './result-lines.ts'

const digits = v.optional(v.pipe(v.string(), v.regex(/^\d{1,15}$/)))

const submission = v.strictObject({
  task: v.pipe(
    v.string(),
    v.description('JS or TS with no imports; Python with a function `task`; or a WASI command as base64.'),
  ),
  language: v.optional(v.picklist(['javascript', 'python', 'wasm'])),
  packages: v.optional(
    v.array(v.pipe(v.string(), v.regex(/^[\w-]+(\.(?!whl$)[\w-]+)*$/, "give names from Pyodide's distribution"))),
  ),
  args: v.optional(v.array(v.string())),
  inputs: v.optional(v.array(v.unknown())),
  range: v.optional(v.strictObject({ start: r.finite, end: r.finite, step: v.optional(r.finite) })),
  ...v.partial(
    v.object({
      id: v.string(),
      name: v.string(),
      shared: v.unknown(),
      seed: v.union([v.string(), v.number()]),
      timeoutMs: r.amount,
      ...r.jobPolicy.entries,
      verify: v.union([
        v.picklist(['none', 'adaptive']),
        v.strictObject({ quorum: r.whole, tolerance: v.optional(r.amount) }),
      ]),
    }),
  ).entries,
})
const callQuery = v.strictObject({
  ...v.pick(r.callPolicy, ['failMode', 'select', 'key', 'node', 'group']).entries,
  location: v.optional(v.pipe(v.string(), v.regex(/^-?\d+(\.\d+)?,-?\d+(\.\d+)?$/, 'write it as 52.5,13.4'))),
  timeoutMs: digits,
})
function check<S extends v.GenericSchema>(schema: S, what: string, value: unknown): v.InferOutput<S> {
  const result = v.safeParse(schema, value, { abortEarly: true })
  if (result.success) return result.output
  const [issue] = result.issues
  const fault = issue.expected === 'never' ? 'it is not known' : issue.message
  throw new ManyhandsError(
    'invalid-argument',
    `Wrong ${v.getDotPath(issue) ?? 'value'} in the ${what}: ${fault}. See /v1/openapi.json.`,
  )
}

function routes(backend: Backend, handler: RawHandler): Route[] {
  const cluster = new Cluster(backend, async () => {})
  const submit: Route['answer'] = async (c) => {
    const text = new TextDecoder().decode(await readBody(c.req.raw, LIMITS.valueBytes))
    const json = await Promise.resolve(text)
      .then(parseJson)
      .catch((error) => {
        throw new ManyhandsError('invalid-argument', `The body is not valid JSON: ${messageOf(error)}.`)
      })
    const { task, language, inputs, range: bounds, ...options } = check(submission, 'body', json)
    const source = bounds ? range(bounds.start, bounds.end, bounds.step) : inputs
    if (!source || (inputs && bounds)) throw new ManyhandsError('invalid-argument', 'Give either "inputs" or "range".')
    // Its console is in the master's log, and has no place on the master's stderr.
    const job = cluster.map(source, new TaskSource(task, language) as never, options).on('log', () => {})
    await job.detach()
    return c.json(await job.info(), 201, { Location: `jobs/${encodeURIComponent(job.id)}` })
  }
  const follow: Route['answer'] = async (c, { id: job }) => {
    const { signal } = c.req.raw
    let reply = await backend.request('watch', { job, logCursor: 0 })
    return streamSSE(
      c,
      async (stream) => {
        for (
          ;
          ;
          await sleep(200, signal),
            reply = await backend.request('watch', { job, version: reply.version, logCursor: reply.logCursor }, signal)
        ) {
          await stream.writeSSE({ event: 'progress', data: JSON.stringify(reply.info) })
          if (reply.info.state !== 'running') return stream.writeSSE({ event: 'end', data: JSON.stringify(reply.info) })
        }
      },
      async () => {},
    )
  }
  const call: Route['answer'] = async (c, { id, query: { timeoutMs, ...policy } }) => {
    const [service, method] = splitName(id)
    const meta = {
      ...metaOf(c.req.raw),
      [POLICY_KEY]: String(new URLSearchParams(policy as Record<string, string>)),
      // Here 0 asks for the default.
      [TIMEOUT_KEY]: String(Number(timeoutMs) || ''),
    }
    const answer = await handler(
      { service, method, serializeType: JSON_TYPE, meta, payload: await readBody(c.req.raw), ip: c.env.ip },
      c.req.raw.signal,
    ).catch((error) => {
      c.header('X-RPCX-Meta', String(new URLSearchParams(replyMetaOf(error))))
      throw error
    })
    return c.body(new Uint8Array(answer.payload), 200, {
      'Content-Type': 'application/json',
      'X-RPCX-Meta': String(new URLSearchParams(answer.meta)),
    })
  }
  const status: Route['answer'] = async (c, { id }) => c.json(await cluster.job(id).info())
  return [
    {
      method: 'post',
      path: '/jobs',
      summary: 'Submit a job',
      body: submission,
      gives: [201, r.jobInfo],
      answer: submit,
    },
    {
      method: 'get',
      path: '/jobs',
      summary: 'List the jobs',
      gives: [200, v.array(r.jobInfo)],
      answer: async (c) => c.json(await cluster.jobs()),
    },
    { method: 'get', path: '/jobs/:id', summary: 'Where a job stands', gives: [200, r.jobInfo], answer: status },
    {
      method: 'get',
      path: '/jobs/:id/results',
      summary: 'Stream {"index", "value"} lines in input order, starting at `from`',
      query: v.strictObject({ from: digits }),
      gives: [200, 'application/jsonl'],
      answer: async (c, { id, query }) => {
        await backend.jobs.get(id)
        return c.body(resultLines(backend, id, Number(query.from ?? 0)), 200, { 'Content-Type': 'application/jsonl' })
      },
    },
    {
      method: 'get',
      path: '/jobs/:id/events',
      summary: 'Follow `progress` events, up to `end`',
      gives: [200, 'text/event-stream'],
      answer: follow,
    },
    {
      method: 'post',
      path: '/jobs/:id/cancel',
      summary: 'Cancel a job',
      gives: [200, r.jobInfo],
      answer: (c, parts) =>
        cluster
          .job(parts.id)
          .cancel()
          .then(() => status(c, parts)),
    },
    {
      method: 'delete',
      path: '/jobs/:id',
      summary: 'Delete a job and its results',
      gives: [204],
      answer: (c, { id }) =>
        cluster
          .job(id)
          .delete()
          .then(() => c.body(null, 204)),
    },
    {
      method: 'get',
      path: '/workers',
      summary: 'List the workers',
      gives: [200, v.array(r.workerInfo)],
      answer: async (c) => c.json(await cluster.workers()),
    },
    {
      method: 'get',
      path: '/services',
      summary: 'List the services',
      gives: [200, v.array(r.serviceInfo)],
      answer: async (c) => c.json(await cluster.services()),
    },
    {
      method: 'post',
      path: '/call/:id',
      summary: 'Call Service.Method',
      body: v.unknown(),
      query: callQuery,
      gives: [200, v.unknown()],
      guests: true,
      answer: call,
    },
  ]
}

export function restApp(backend: Backend, handler: RawHandler): Hono<Env> {
  const table = routes(backend, handler)
  const app = new Hono<Env>().basePath('/v1').onError(sendError)
  app.notFound((c) => sendError(new ManyhandsError('not-found', 'There is no such route. See /v1/openapi.json.'), c))
  for (const { method, path, query = v.strictObject({}), guests, answer } of table) {
    app[method](path, async (c) => {
      if (!guests) await requireToken(backend, c)
      return answer(c, {
        id: c.req.param('id') ?? '',
        query: check(query, 'query', c.req.query()) as Record<string, string>,
      })
    })
  }
  return app.get('/openapi.json', (c) => requireToken(backend, c).then(() => c.json(openApi(table))))
}
