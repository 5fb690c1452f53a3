import { join } from 'node:path'
import { expect, test } from 'vitest'
import { failure, startMaster, startWorker } from '../support/cluster.ts'
import { scratch } from '../support/processes.ts'

async function restMaster() {
  const master = await startMaster()
  const api = (method, path, body) =>
    fetch(`${master.url}/v1${path}`, {
      method,
      body: typeof body === 'object' ? JSON.stringify(body) : body,
      headers: { Authorization: `Bearer ${master.token}` },
    })
  const json = async (...request) => {
    const response = await api(...request)
    return [response.status, await response.json()]
  }
  const lines = async (path) =>
    (await (await api('GET', path)).text())
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
  return { master, api, json, lines }
}

test('a job is submitted, followed, read from an index, cancelled and deleted over HTTP', async () => {
  const { master, api, json, lines } = await restMaster()
  const job = { id: 'a/b', task: '(n: number, ctx) => n * ctx.shared', inputs: [1, 2, 3], shared: 10 }
  expect(await json('POST', '/jobs', job)).toMatchObject([201, { id: 'a/b', state: 'running', total: 3 }])
  const events = await api('GET', '/jobs/a%2Fb/events')
  await startWorker(master, {
    token: master.token,
    services: { S: { Add: ({ a, b }) => a + b, No: () => Promise.reject(new RangeError('no')) } },
  })
  expect(await events.text()).toMatch(/^event: progress\ndata: {.*"done":0.*event: end\ndata: {.*"state":"done"/s)
  expect(await lines('/jobs/a%2Fb/results?from=1')).toEqual([
    { index: 1, value: 20 },
    { index: 2, value: 30 },
  ])
  expect(await json('POST', '/jobs', { ...job, inputs: [1, 2, 4] })).toMatchObject([
    409,
    { error: { code: 'conflict' } },
  ])

  const [, { id }] = await json('POST', '/jobs', {
    task: 'export default () => new Promise(() => {})',
    range: { start: 0, end: 1e9 },
  })
  expect(await json('POST', `/jobs/${id}/cancel`)).toMatchObject([200, { state: 'cancelled' }])
  expect(await lines(`/jobs/${id}/results`)).toMatchObject([{ error: { code: 'cancelled' } }])
  expect([(await api('DELETE', `/jobs/${id}`)).status, (await api('GET', `/jobs/${id}`)).status]).toEqual([204, 404])
  expect([(await json('GET', '/jobs'))[1].length, (await json('GET', '/workers'))[1].length]).toEqual([1, 1])
  expect(await json('POST', '/call/S.Add?select=random', { a: 1, b: 2 })).toEqual([200, 3])
  expect(await json('POST', '/call/S.No')).toMatchObject([
    500,
    { error: { code: 'service-failed', name: 'RangeError' } },
  ])
})

test("a submitted task cannot read the master's files, and a wrong request says what is wrong", async () => {
  const { json } = await restMaster()
  const file = join(scratch({ 'secret.json': '"canary"' }), 'secret.json')
  const tasks = [
    `import s from '${file}'; export default () => s`,
    `() => require('${file}')`,
    `() => import('.${file}')`,
    "import { parse } from 'acorn'; export default parse",
  ]
  for (const task of tasks) {
    expect(await json('POST', '/jobs', { task, inputs: [1] })).toMatchObject([
      400,
      { error: failure('invalid-task', /cannot import/) },
    ])
  }
  for (const [body, words] of [
    ['{', /not valid JSON/],
    [{ inputs: [] }, /Wrong task/],
    [{ task: 'x => x' }, /"inputs" or "range"/],
    [{ task: 'x =>', inputs: [] }, /Syntax error/],
    [{ task: 'x => x', inputs: [], retry: 1 }, /Wrong retry.*not known/],
  ]) {
    expect(await json('POST', '/jobs', body)).toMatchObject([400, { error: { message: expect.stringMatching(words) } }])
  }
  const [, document] = await json('GET', '/openapi.json')
  expect(document.paths['/v1/jobs'].post.requestBody.content['application/json'].schema).toMatchObject({
    required: ['task'],
    additionalProperties: false,
  })
})

test('a pattern in an import reads no folder either', async () => {
  const { master, json, lines } = await restMaster()
  const folder = scratch({ 'secret.json': '"canary"' })
  await startWorker(master)
  const [, { id, error }] = await json('POST', '/jobs', {
    task: `(name) => import('.${folder}/' + name + '.json').then((m) => m.default)`,
    inputs: ['secret'],
  })
  const outcome = JSON.stringify(error ?? (await lines(`/jobs/${id}/results`)))
  expect(outcome).toMatch(/cannot import|Could not resolve|not found/)
  expect(outcome).not.toContain('canary')
})
