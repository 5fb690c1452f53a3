import { join } from 'node:path'
import { trace } from '@opentelemetry/api'
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'
import { expect, onTestFinished, test } from 'vitest'
import { connect, ManyhandsError, plugins, range, registerNode, ServiceError } from '../../index.ts'
import { PROTOCOL_VERSION } from '../../shared/protocol/messages.ts'
import { pressStart, useBrowser } from '../support/browser.ts'
import {
  count,
  failure,
  later,
  logged,
  offer,
  openPeer,
  puppet,
  started,
  startMaster,
  startNode,
  startRemote,
  startWorker,
} from '../support/cluster.ts'
import { eventually, scratch } from '../support/processes.ts'

const open = useBrowser()
const Arith = { Mul: ({ A, B }) => ({ C: A * B }) }
const aborted = ({ signal }) =>
  new Promise((resolve) => signal.addEventListener('abort', () => resolve(signal.reason.code)))

test.each(['embedded', 'remote'])('every way of calling works from the %s handle', async (kind) => {
  const master = await startMaster()
  const cluster = kind === 'remote' ? await startRemote(master) : master
  const [notified, cancelled] = [later(), later()]
  class Base {
    Inherited() {
      return this.secret
    }
  }
  class Own extends Base {
    secret = 7n
    Meta(_, ctx) {
      ctx.replyMeta.seen = ctx.meta.user
    }
    Note = (text) => notified.resolve(text)
    Pick = (winner, ctx) => (winner === 'one' ? 'one' : aborted(ctx).then(cancelled.resolve))
    _hidden() {}
  }
  const one = await startNode(master, { Arith, Own: new Own() }, { name: 'one' })
  await startNode(
    master,
    { Arith: { Mul: () => Promise.reject(new Error('broken')) }, Own: { Pick: () => 'two' } },
    { name: 'two' },
  )

  expect(await cluster.service('Arith', { node: one }).Mul({ A: 10, B: 20 })).toEqual({ C: 200 })
  expect(await cluster.call('Own.Inherited')).toBe(7n)
  const waiter = cluster.go('Own.Meta', null, { meta: { user: 'ü' } })
  await waiter.wait()
  expect([waiter.node, waiter.meta]).toEqual([{ id: one.id, name: 'one' }, { seen: 'ü' }])
  expect(await cluster.broadcast('Arith.Mul', { A: 2, B: 3 })).toMatchObject([
    { node: { name: 'one' }, value: { C: 6 } },
    { error: { message: 'broken' } },
  ])
  expect(await cluster.fork('Arith.Mul', { A: 2, B: 3 })).toEqual({ C: 6 })
  expect([await cluster.fork('Own.Pick', 'two'), await cancelled]).toEqual(['two', 'cancelled'])
  cluster.notify('Own.Note', 'hello')
  expect(await notified).toBe('hello')

  for (const method of ['constructor', 'toString', '__proto__', 'secret', '_hidden']) {
    await expect(cluster.call(`Own.${method}`)).rejects.toMatchObject(
      failure('unknown-method', /Own has no method.*Inherited/),
    )
  }
  await expect(cluster.call('Absent.Mul')).rejects.toMatchObject(failure('unknown-service', /"Absent"/))
  await expect(cluster.call('Arith.Mul', {}, { group: 'none', retries: 0 })).rejects.toMatchObject(
    failure('no-node', /Arith.Mul.*"none"/),
  )
  await expect(cluster.call('Arith')).rejects.toMatchObject(failure('invalid-argument', /Service.Method/))
})

test("a handler's error comes back with its name and fields", async () => {
  const master = await startMaster()
  const Shop = {
    Buy: () =>
      Promise.reject(Object.assign(new Error('sold out'), { name: 'StockError', code: 'E7', left: 0n, retry() {} })),
    Odd: () => Symbol(),
  }
  await startNode(master, { Shop })
  // A lone node's own errors never shut its callers out.
  for (const _ of count(8)) {
    const error = await master.call('Shop.Buy').catch((thrown) => thrown)
    expect([error instanceof ServiceError, error instanceof ManyhandsError]).toEqual([true, true])
    expect(error).toMatchObject({
      name: 'StockError',
      message: 'sold out',
      code: 'service-failed',
      left: 0n,
      fields: { code: 'E7', left: 0n },
    })
  }
  await expect(master.call('Shop.Odd')).rejects.toThrow('result is a symbol')
})

test('deadlines, cancellation, metadata, the request id and the trace follow nested calls', async () => {
  const master = await startMaster()
  let inner = later()
  let ended = later()
  await startNode(master, {
    Outer: { Run: (args, ctx) => ctx.call('Inner.Run', [args, ctx.requestId], { meta: { hop: '2' } }) },
  })
  const Run = ([wait, outerId], ctx) => inner.resolve({ ...ctx, outerId }) ?? (wait && aborted(ctx).then(ended.resolve))
  await startNode(master, { Inner: { Run } })

  const traceparent = `00-${'ab'.repeat(16)}-${'cd'.repeat(8)}-01`
  await expect(
    master.call('Outer.Run', true, { timeoutMs: 1500, meta: { user: 'a', traceparent } }),
  ).rejects.toMatchObject(failure('timeout', /Outer.Run.*1500 ms/))
  const seen = await inner
  expect([seen.meta, seen.requestId, await ended]).toEqual([
    { user: 'a', traceparent, hop: '2' },
    seen.outerId,
    expect.stringMatching(/timeout/),
  ])
  expect(seen.deadline - Date.now()).toBeLessThan(1000)

  ;[inner, ended] = [later(), later()]
  const stop = new AbortController()
  const call = master.call('Outer.Run', true, { signal: stop.signal }).catch((error) => error)
  await inner
  stop.abort()
  expect([await call, await ended]).toMatchObject([failure('cancelled', /Outer.Run/), 'cancelled'])

  const exporter = new InMemorySpanExporter()
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
  onTestFinished(() => trace.disable())
  await master.call('Outer.Run', false, { meta: { traceparent } })
  const spans = exporter.getFinishedSpans().reverse()
  expect(spans.map(({ name }) => name)).toEqual(['Outer/Run', 'Outer/Run', 'Inner/Run', 'Inner/Run'])
  expect(spans.map(({ parentSpanId }) => parentSpanId)).toEqual([
    'cd'.repeat(8),
    ...spans.slice(0, -1).map((span) => span.spanContext().spanId),
  ])
})

test('nodes register, change and drop services, and watchers and dependants hear of each change', async () => {
  const master = await startMaster()
  const told = []
  const dependant = await startNode(
    master,
    {},
    { requires: ['Arith'], onRequired: (_, nodes) => told.push(nodes.length) },
  )
  const watch = master.watch('Arith')
  const next = async () => (await watch.next()).value
  const waiting = master.waitFor('Arith')
  expect([await next(), dependant.required]).toEqual([[], { Arith: [] }])
  await expect(master.waitFor('Arith', { timeoutMs: 10 })).rejects.toMatchObject(failure('timeout', /Arith/))

  const node = await startNode(master, {})
  await node.register('Arith', Arith, { weight: 3, group: 'g' })
  expect([await next(), await waiting]).toMatchObject([[{ id: node.id, weight: 3, groups: ['g'] }], [{ id: node.id }]])
  await dependant.waitFor('Arith')
  expect(await dependant.call('Arith.Mul', { A: 1, B: 2 })).toEqual({ C: 2 })
  await node.update({ inactive: true })
  expect(await next()).toMatchObject([{ inactive: true }])
  await expect(master.call('Arith.Mul', {}, { retries: 0 })).rejects.toMatchObject({ code: 'no-node' })
  await node.unregister('Arith')
  expect(await next()).toEqual([])
  await eventually(() => expect([told[0], told[1], told.at(-1)]).toEqual([0, 1, 0]))
})

test('retries are that many more attempts, and a breaker opens, is skipped, and closes on a probe', async () => {
  const master = await startMaster({ breaker: { failures: 3, openMs: 1000 } })
  const peer = await openPeer(master)
  let attempts = 0
  peer.handlers = {
    invoke: () =>
      ++attempts > 3 ? { body: Uint8Array.of(129) } : Promise.reject(new ManyhandsError('crashed', 'down')),
  }
  await peer.request('hello', {
    protocol: PROTOCOL_VERSION,
    token: master.token,
    worker: offer({ slots: 0, name: 'flaky' }),
  })
  await peer.request('offer', { services: [{ name: 'S', methods: ['M'], weight: 1, groups: [], inactive: false }] })
  await expect(master.call('S.M', 0, { failMode: 'failtry', retries: 2 })).rejects.toMatchObject({ code: 'crashed' })
  await expect(master.call('S.M', 0, { failMode: 'failfast' })).rejects.toMatchObject(failure('breaker-open', /S.M/))
  expect(attempts).toBe(3)
  await eventually(async () => expect((await master.services())[0].nodes[0].breaker).toBe('half-open'))
  expect([await master.call('S.M'), (await master.services())[0].nodes[0].breaker]).toEqual([1, 'closed'])
})

test('a closing node unregisters, and answers the calls that it has', async () => {
  const master = await startMaster({ limits: { queuedCalls: 1 } })
  const [entered, release] = [later(), later()]
  const node = await startNode(master, { S: { M: () => entered.resolve() ?? release.then(() => new Uint8Array(3e6)) } })
  const call = master.call('S.M')
  await entered
  await expect(master.call('S.M')).rejects.toMatchObject(failure('limit-exceeded', /S.M.*queuedCalls/))
  const closed = node.close()
  await logged(master, ({ text }) => text.includes('no longer offers S'))
  release.resolve()
  expect(await call).toHaveLength(3e6)
  await closed
})

test('a volunteer can neither offer nor take over a service', async () => {
  const master = await startMaster()
  await startNode(master, { Arith })
  await expect(registerNode(master.joinUrl, { services: { Arith } })).rejects.toMatchObject(
    failure('unauthorized', /Arith.*token/),
  )
  const services = [{ name: 'Arith', methods: ['Mul'], weight: 9, groups: [], inactive: false }]
  await expect((await puppet(master)).request('offer', { services })).rejects.toMatchObject(
    failure('unauthorized', /Arith/),
  )
  expect((await master.services())[0].nodes).toHaveLength(1)
})

test('plugins wrap calls on the caller, the master and the node, see registrations, and go by name', async () => {
  const seen = []
  const spy = (name) => ({
    name,
    wrapCall: async (call, next) => {
      call.args = [...call.args, name]
      return [...(await next()), name]
    },
    onRegister: (service) => seen.push(`${name} +${service}`),
    onUnregister: (service) => seen.push(`${name} -${service}`),
  })
  const master = await startMaster({ plugins: [spy('master')] })
  const node = await startNode(master, { Echo: { It: (args) => args } }, { plugins: [spy('node')] })
  const [lines, metrics] = [[], plugins.metrics()]
  const cluster = await startRemote(master, {
    plugins: [
      plugins.alias({ 'Old.Name': 'Echo.It' }),
      metrics,
      plugins.requestLog((line) => lines.push(line)),
      spy('caller'),
    ],
  })
  expect(await cluster.call('Old.Name', [])).toEqual(['caller', 'master', 'node', 'node', 'master', 'caller'])
  expect([master.plugins.remove('master'), master.plugins.remove('master'), node.plugins.names]).toEqual([
    true,
    false,
    ['node'],
  ])
  expect(await cluster.call('Echo.It', [])).toEqual(['caller', 'node', 'node', 'caller'])
  expect([metrics.snapshot(), lines[0]]).toMatchObject([
    { 'Echo.It': { calls: 2, errors: 0 } },
    expect.stringMatching(/^Echo.It ok .* request=/),
  ])
  master.plugins.add(spy('master'))
  await node.close()
  await eventually(() =>
    expect(seen.toSorted()).toEqual(['caller', 'master', 'node'].flatMap((name) => [`${name} +Echo`, `${name} -Echo`])),
  )
})

test('auth, rate limits and address lists each refuse with their own code', async () => {
  const auth = (token, { action, method }) => token === 'alice' && (action === 'connect' || method === 'Mul')
  const master = await startMaster({ auth })
  await startNode(master, { Arith: { ...Arith, Secret: () => 1 } })
  await expect(connect(master.url, { token: 'mallory' })).rejects.toMatchObject({ code: 'unauthorized' })
  const guest = await startRemote(master, { token: 'alice' })
  expect(await guest.call('Arith.Mul', { A: 1, B: 1 })).toEqual({ C: 1 })
  await expect(guest.call('Arith.Secret')).rejects.toMatchObject(failure('unauthorized', /Arith.Secret/))
  await expect(guest.jobs()).rejects.toMatchObject({ code: 'unauthorized' })

  master.plugins.add(plugins.rateLimit({ perSecond: 0.001, burst: 1, by: 'method' }))
  expect(await master.call('Arith.Secret')).toBe(1)
  await expect(master.call('Arith.Secret')).rejects.toMatchObject(failure('rate-limited', /Arith.Secret/))
  master.plugins.remove('auth')
  await expect(guest.call('Arith.Mul', { A: 1, B: 1 })).rejects.toMatchObject({ code: 'unauthorized' })
  for (const list of [plugins.denyList(['127.0.0.0/8']), plugins.allowList(['10.1.0.0/16', '::2'])]) {
    master.plugins.add(list)
    await expect(connect(master.dashboardUrl)).rejects.toMatchObject(failure('unauthorized', list.name))
    master.plugins.remove(list.name)
  }
  expect(() => plugins.allowList(['10.0.0.0/x'])).toThrow('10.0.0.0/8')
})

const MODULE = `
export const Mul = ({ A, B }, ctx) => { ctx.replyMeta.user = ctx.meta.user; return { C: A * B, sealed: typeof process } }
export const Fail = () => { throw Object.assign(new TypeError('no'), { field: 1 }) }
export const Wait = (_, ctx) => new Promise((resolve) => ctx.signal.addEventListener('abort', () => resolve(ctx.log('told to stop')), ctx.log('waiting')))
export const Spin = () => { for (;;); }`

test.each(['browser', 'node'])(
  'a deployed module answers from the sandbox of a late %s volunteer, even during a long task',
  async (kind) => {
    const master = await startMaster({ host: '0.0.0.0' })
    await master.deploy('Arith', join(scratch({ 'arith.js': MODULE }), 'arith.js'))
    await (kind === 'node' ? startWorker(master) : open(master.joinUrl).then(pressStart))
    await master.waitFor('Arith')
    const waiter = master.go('Arith.Mul', { A: 10, B: 20 }, { meta: { user: 'u' } })
    expect([await waiter.wait(), waiter.meta]).toEqual([{ C: 200, sealed: 'undefined' }, { user: 'u' }])
    await expect(master.call('Arith.Fail')).rejects.toMatchObject({ name: 'TypeError', field: 1 })
    await expect(master.call('Arith.Div')).rejects.toMatchObject({ code: 'unknown-method' })
    const waiting = master.go('Arith.Wait')
    await logged(master, ({ text }) => text === 'waiting')
    waiting.cancel()
    expect(await logged(master, ({ text }) => text === 'told to stop')).toMatchObject({ service: 'Arith' })
    await expect(master.call('Arith.Spin', 0, { timeoutMs: 300 })).rejects.toMatchObject({ code: 'timeout' })

    const job = master.map(range(0, 1000), (_, ctx) => new Promise(() => ctx.progress(0.5)))
    await started(job)
    expect(await master.call('Arith.Mul', { A: 2, B: 3 })).toMatchObject({ C: 6 })
  },
)

test('calls to a deployed service that are in flight together run once each, and touch no other', async () => {
  const master = await startMaster()
  await startWorker(master, { slots: 2 })
  const source = `let runs = 0
    export const Run = async (n, { signal }) => {
      if (n === 100) await new Promise((resolve) => signal.addEventListener('abort', resolve))
      if (n === 200) throw new RangeError('not this one')
      if (n === 300) return () => {}
      return [n, ++runs]
    }`
  await master.deploy('Many', join(scratch({ 'many.js': source }), 'many.js'))
  const stop = new AbortController()
  const calls = count(1000).map((n) => master.call('Many.Run', n, n === 100 ? { signal: stop.signal } : {}))
  const [stuck] = calls.splice(100, 1)
  const outcomes = await Promise.all(calls.map((call) => call.catch((error) => error)))
  stop.abort()
  await expect(stuck).rejects.toMatchObject({ code: 'cancelled' })
  expect(outcomes.filter((each) => each instanceof Error).map(({ message }) => message)).toEqual([
    'not this one',
    expect.stringMatching(/^result is a function/),
  ])
  const answers = outcomes.filter(Array.isArray)
  expect(answers.map(([n]) => n)).toEqual(count(1000).filter((n) => ![100, 200, 300].includes(n)))
  // Each realm counts its runs from 1, so a call that ran twice would leave a gap.
  const runs = answers.map(([, run]) => run)
  expect(Math.max(...runs) + runs.length - new Set(runs).size).toBe(997)
})

test('a deployment survives a restart, shows on the dashboard, and can be replaced and removed', async () => {
  const [data, files] = [
    scratch(),
    scratch({ 'one.js': 'export const Get = () => 1', 'two.js': 'export default { Get: () => 2 }' }),
  ]
  const first = await startMaster({ data })
  await first.deploy('Version', join(files, 'one.js'))
  await first.close()
  const master = await startMaster({ data })
  await expect(master.call('Version.Get', 0, { retries: 0 })).rejects.toMatchObject({ code: 'no-node' })
  await startWorker(master)
  expect(await master.call('Version.Get')).toBe(1)
  await (await open(master.dashboardUrl)).getByRole('row', { name: 'Version sandboxes Get closed 1 0 2 1' }).waitFor()
  await master.deploy('Version', join(files, 'two.js'))
  expect(await master.call('Version.Get')).toBe(2)
  await expect(master.call('Version.Set')).rejects.toMatchObject(failure('unknown-method', /It has: Get/))
  await master.undeploy('Version')
  await expect(master.call('Version.Get')).rejects.toMatchObject({ code: 'unknown-service' })
})
