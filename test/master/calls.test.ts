import { expect, onTestFinished, test, vi } from 'vitest'
import { LIMITS } from '../../shared/limits.ts'
import { count, failure, later, startMaster, startNode, startRemote } from '../support/cluster.ts'
import { scratch } from '../support/processes.ts'

const never = () => new Promise(() => {})

test.each(['master', 'caller'])(
  'a plugin that stalls on the %s holds no call past its deadline or signal',
  async (side) => {
    const [release, resumed] = [later(), later()]
    const stall = { name: 'stall', wrapCall: (_, next) => release.then(() => next().catch(resumed.resolve)) }
    const master = await startMaster({ plugins: side === 'master' ? [stall] : [] })
    await startNode(master, { S: { M: () => 1 } })
    const cluster = side === 'master' ? master : await startRemote(master, { plugins: [stall] })
    await expect(cluster.call('S.M', 0, { timeoutMs: 20 })).rejects.toMatchObject(failure('timeout', /S.M.*20 ms/))
    const waiter = cluster.go('S.M')
    waiter.cancel()
    await expect(waiter.wait()).rejects.toMatchObject(failure('cancelled', /S.M/))
    release.resolve()
    expect((await resumed).code).toBe('timeout')
  },
)

test('calls that first look up the nodes keep their deadline while the master is away', async () => {
  const master = await startMaster({ data: scratch() })
  const cluster = await startRemote(master)
  await master.close()
  const options = { timeoutMs: 20 }
  const calls = [
    cluster.broadcast('S.M', 0, options),
    cluster.fork('S.M', 0, options),
    cluster.call('S.M', 0, { ...options, select: ([node]) => node }),
  ]
  expect(await Promise.all(calls.map((call) => call.catch(({ code }) => code)))).toEqual(count(3).fill('timeout'))
})

test("one caller's short deadlines do not shut others out of a node", async () => {
  const master = await startMaster()
  await startNode(master, { S: { Hang: never }, T: { One: () => 1 } })
  for (const _ of count(6))
    await expect(master.call('S.Hang', 0, { timeoutMs: 1 })).rejects.toMatchObject({ code: 'timeout' })
  expect((await master.services())[0].nodes[0].breaker).toBe('open')
  expect(await master.call('T.One')).toBe(1)
})

test('broadcast and fork keep to `node`', async () => {
  const master = await startMaster()
  for (const name of ['a', 'b']) await startNode(master, { S: { Who: () => name } }, { name })
  expect((await master.broadcast('S.Who', 0, { node: 'b' })).map(({ value }) => value)).toEqual(['b'])
  await expect(master.fork('S.Who', 0, { node: 'c' })).rejects.toMatchObject({ code: 'no-node' })
  await expect(master.call('S.Who', 0, { select() {} })).rejects.toMatchObject(failure('no-node', /select function/))
})

test('a wrong argument fails its own request, and no link', async () => {
  const master = await startMaster()
  const release = later()
  const services = Object.fromEntries(count(LIMITS.services).map((n) => [`S${n}`, { Wait: () => release }]))
  const node = await startNode(master, services)
  const cluster = await startRemote(master)
  const waiting = cluster.call('S0.Wait', 0, { failMode: 'failfast' })
  cluster.plugins.add({ name: 'big', wrapCall: (call, next) => next(Object.assign(call.meta, { a: 'a'.repeat(1e5) })) })
  await expect(cluster.call('S0.Wait')).rejects.toMatchObject(failure('invalid-value', /Metadata/))
  await expect(node.register('More', { M() {} })).rejects.toMatchObject(failure('limit-exceeded', /More/))
  for (const wrong of [
    () => cluster.waitFor(['S0']),
    () => cluster.waitFor(),
    () => cluster.watch(5).next(),
    () => cluster.undeploy(5),
  ])
    await expect(wrong()).rejects.toMatchObject({ code: 'invalid-argument' })
  release.resolve('whole')
  expect(await waiting).toBe('whole')
})

test('a throw in onRequired is reported, and the next change is still told', async () => {
  const report = vi.spyOn(console, 'error').mockImplementation(() => {})
  onTestFinished(() => report.mockRestore())
  const master = await startMaster()
  const found = later()
  const onRequired = (_, nodes) => (nodes.length > 0 ? found.resolve(nodes[0].name) : JSON.parse('{'))
  await startNode(master, {}, { requires: ['Z'], onRequired })
  await startNode(master, { Z: { M() {} } }, { name: 'z' })
  expect(await found).toBe('z')
  expect(report).toHaveBeenCalledWith(expect.stringContaining('onRequired'), expect.any(SyntaxError))
})
