import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { describe, expect, test } from 'vitest'
import { connect, range } from '../../index.ts'
import { RELEASE } from '../../scripts/tools.js'
import { pressStart, useBrowser } from '../support/browser.ts'
import { count, emitted, failure, logged, puppet, startMaster, startWorker } from '../support/cluster.ts'
import { mdns, postgres } from '../support/engines.ts'
import { eventually, freePort, node, ROOT, scratch } from '../support/processes.ts'

const open = useBrowser()
const released = (args, options) => node([join(RELEASE.folder, 'dist/cli/main.js'), ...args], options)
const WASM = readFileSync(join(ROOT, 'examples/wasm/fibonacci.wasm'))
const moduleOf = (source, more) => join(scratch({ 'task.js': source, ...more }), 'task.js')

function releasedScript(source) {
  const library = pathToFileURL(join(RELEASE.folder, 'dist/index.js'))
  return node([join(scratch({ 'script.mjs': `import * as manyhands from '${library}'\n${source}` }), 'script.mjs')])
    .exited
}

/** Each gives today's master, once a released worker has joined it. */
const JOIN = {
  node: async () => {
    const master = await startMaster()
    await released(['worker', master.joinUrl, '--slots', '1']).says(/Joined over/)
    return master
  },
  // It was opened before the master was upgraded, and comes back by itself.
  tab: async () => {
    const [port, data] = [await freePort(), scratch()]
    const old = released(['master', '--port', `${port}`, '--data', data])
    const [, joinUrl] = await old.says(/Join link +(\S+)\s/)
    await pressStart(await open(joinUrl))
    await old.kill('SIGTERM')
    const master = await startMaster({ port, data })
    await eventually(async () => expect(await master.workers()).toHaveLength(1))
    return master
  },
}

describe.each(Object.keys(JOIN))('a released %s', (kind) => {
  test('runs what it could run before, and reports its errors', async () => {
    const master = await JOIN[kind]()
    expect(await master.map(range(0, 5000), (n) => n * n).results()).toEqual(count(5000).map((n) => n * n))
    expect(await master.run(50, join(ROOT, 'examples/wasm/task.ts'))).toBe(12586269025n)
    const probing = moduleOf(`import { join } from 'node:path'
      const later = typeof MessageChannel === 'undefined' ? setTimeout : (callback) => {
        const { port1, port2 } = new MessageChannel()
        port1.onmessage = callback
        port2.postMessage(0)
      }
      const has = [typeof Blob, typeof URL, typeof crypto]
      export default (row) => new Promise((resolve) => later(() => resolve([join(row.location, 'b'), ...has])))`)
    expect(await master.run({ location: 'a' }, probing)).toEqual(['a/b', 'function', 'function', 'object'])
    const { message, stack } = await master.run(null, moduleOf('\nexport default (x) => x.a')).catch((error) => error)
    expect([message, stack.split('\n').slice(1)]).toEqual([
      expect.stringMatching(/TypeError/),
      [expect.stringMatching(/task.js:2:/)],
    ])
    await master.deploy('Old', moduleOf('export default class { n = 2; Twice(x) { return this.n * x } }'))
    expect(await master.call('Old.Twice', 21)).toBe(42)
  })

  test("runs a pool's inputs, and each round with its own `shared`", async () => {
    const master = await JOIN[kind]()
    await using pool = master.pool((n, { shared }) => n * shared, { shared: 2 })
    expect(await Promise.all(count(300).map((n) => pool.run(n)))).toEqual(count(300).map((n) => 2 * n))
    const rounds = count(20).map((shared) => pool.map([1, 2, 3], { shared }).results())
    expect(await Promise.all(rounds)).toEqual(count(20).map((by) => [by, 2 * by, 3 * by]))
  })

  test('leaves to a current worker what it would fail or get wrong', async () => {
    const master = await JOIN[kind]()
    const attach = join(scratch({ word: 'attached' }), 'word')
    const quietly = "export default () => { try { return new URL('b', 'https://a/').href } catch { return 'wrong' } }"
    const ownWasm = moduleOf("export { default } from 'lib'", {
      'node_modules/lib/index.js': "export default () => fetch('lib.wasm').then((file) => file.status, () => 'wrong')",
      'node_modules/lib/lib.wasm': WASM,
    })
    const cases = [
      ['attached', [0], async () => (await fetch('word')).text(), { attach }],
      ['https://a/b', [0], () => new URL('b', 'https://a/').href],
      ['https://a/b', [0], moduleOf(quietly)],
      [36, [0], moduleOf('const id = globalThis.crypto?.randomUUID() ?? ""\nexport default () => id.length')],
      [200, [0], ownWasm],
      ['function', [0], () => typeof globalThis[['Bl', 'ob'].join('')]],
      [
        [{ status: 'rejected', reason: new Error('no') }],
        [0],
        () => Promise.allSettled([Promise.reject(new Error('no'))]),
      ],
      [true, [[new Error('in')]], ([error]) => error instanceof Error],
      [true, [0], (_, ctx) => ctx.shared instanceof Error, { shared: new Error('shared') }],
    ]
    const jobs = cases.map(([, inputs, task, options]) => master.map(inputs, task, options))
    await Promise.all(
      jobs.map((job) => emitted(job, 'progress', ({ waiting }) => /too old for this task/.test(waiting))),
    )
    await master.deploy('Links', moduleOf(quietly.replace('export default', 'export const Get =')))
    await expect(master.call('Links.Get', 0, { retries: 0 })).rejects.toMatchObject(failure('no-node', /too old/))
    expect((await master.workers())[0].done).toBe(0)

    await startWorker(master)
    expect(await Promise.all(jobs.map((job) => job.results()))).toEqual(cases.map(([result]) => [result]))
    expect(await Promise.all(count(6).map(() => master.call('Links.Get')))).toEqual(count(6).fill('https://a/b'))
  })
})

test('a released script reads failures that have fields, and errors that are values', async () => {
  const master = await startMaster()
  await startWorker(master)
  const { stdout } = await releasedScript(`const cluster = await manyhands.connect('${master.dashboardUrl}')
    const task = (n) => { const error = Object.assign(new RangeError('far'), { n }); if (n) throw error; return error }
    const [value, { cause }] = await cluster.map([0, 1], task, { onError: 'collect' }).results()
    const { message } = await cluster.run(1, task).catch((error) => error)
    console.log(JSON.stringify([value, String(cause), message]))
    await cluster.close()`)
  expect(JSON.parse(stdout)).toEqual([
    { $error: 'RangeError', message: 'far', n: 0 },
    'RangeError: far',
    'Input 0 failed: RangeError: far',
  ])
})

test("a job that the release stored is resumed by today's script, though its module is now bundled differently", async () => {
  const data = scratch()
  const task = join(ROOT, 'examples/wasm/task.ts')
  const { status } = await releasedScript(`const master = await manyhands.serveMaster({ port: 0, data: '${data}' })
    await master.map([10, 11], '${task}', { id: 'module' }).detach()
    await master.map([3], (n) => n + 1, { id: 'inline' }).detach()
    await master.close()`)
  expect(status).toBe(0)
  const master = await startMaster({ data })
  await startWorker(master)
  expect(await master.map([10, 11], task, { id: 'module' }).results()).toEqual([55n, 89n])
  expect(await master.map([3], (n) => n + 1, { id: 'inline' }).results()).toEqual([4])
})

const STORES = { SQLite: async () => scratch(), PostgreSQL: async () => (await postgres()).url }

test.each(Object.keys(STORES))(
  'all that the release stored in %s is there, and its unfinished job goes on',
  async (kind) => {
    const data = await STORES[kind]()
    const folder = scratch({ 'numbers.js': 'export const Double = (n) => 2 * n' })
    const { stdout, stderr } =
      await releasedScript(`const master = await manyhands.serveMaster({ port: 0, data: '${data}' })
    const worker = await manyhands.registerNode(master.joinUrl, { slots: 1, name: 'Zoë', identity: '${'f'.repeat(32)}' })
    const task = (n) => { console.log('saw', n); if (n === null) throw new RangeError('none'); return [n] }
    await master.map([1n, new Date(2), null], task, { id: 'finished', onError: 'collect' }).on('log', () => {}).results()
    await master.deploy('Numbers', '${join(folder, 'numbers.js')}')
    const fence = await master.lock('turn', ({ fence }) => fence)
    await worker.close()
    await master.map([0, 1], (n, ctx) => ctx.shared[n] + n, { id: 'unfinished', shared: new Uint8Array(3e6).fill(7) }).detach()
    console.log(JSON.stringify({ token: master.token, key: new URL(master.joinUrl).hash, fence }))
    await master.close()`)
    expect(stderr).toBe('')
    const { token, key, fence } = JSON.parse(stdout)
    const master = await startMaster({ data })
    expect([master.token, new URL(master.joinUrl).hash]).toEqual([token, key])
    expect(await master.job('finished').results()).toMatchObject([
      [1n],
      [new Date(2)],
      { message: 'Input 2 failed: RangeError: none' },
    ])
    expect(await logged(master, ({ text }) => text === 'saw 1n')).toMatchObject({ worker: 'Zoë', job: 'finished' })
    expect((await master.events({ from: 1 }).next()).value).toMatchObject({ seq: 1 })
    expect(await master.lock('turn', (hold) => hold.fence)).toBeGreaterThan(fence)
    const veteran = await puppet(master, undefined, { secret: 'f'.repeat(32), slots: 0 })
    expect((await veteran.request('standing', {})).credit).toBeGreaterThanOrEqual(2)
    await startWorker(master)
    expect([await master.job('unfinished').results(), await master.call('Numbers.Double', 21)]).toEqual([[7, 8], 42])
  },
)

test("a released worker finds today's master by mDNS", async () => {
  const { url } = await mdns()
  const master = await startMaster({ registry: url, joinKey: 'the-key' })
  await released(['worker', `${url}#key=the-key`, '--slots', '1']).says(/Joined over/)
  expect(await master.run(1, (n) => n + 1)).toBe(2)
})

test("today's worker and script work with a released master, which is named as the reason when files cannot", async () => {
  const old = released(['master', '--port', '0', '--data', scratch()])
  const [, joinUrl, dashboardUrl] = await old.says(/Join link +(\S+)\s+Dashboard +(\S+)\n/)
  await startWorker({ joinUrl })
  await using cluster = await connect(dashboardUrl)
  expect(await cluster.run(10, join(ROOT, 'examples/wasm/task.ts'))).toBe(55n)
  await expect(cluster.run(0, () => Promise.reject(Object.assign(new Error('no'), { code: 1 })))).rejects.toThrow(
    'Error: no',
  )
  const withFile = cluster.run(0, (n) => n, { attach: join(ROOT, 'LICENSE') })
  await expect(withFile).rejects.toMatchObject(failure('version-mismatch', /master is too old/))
})
