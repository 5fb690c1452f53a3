import { join } from 'node:path'
import { expect, test } from 'vitest'
import { range } from '../../index.ts'
import { count, started, startMaster } from '../support/cluster.ts'
import { eventually, ROOT, scratch } from '../support/processes.ts'
import { ENDLESS } from '../support/wasm.ts'
import { openInWebKit } from '../support/webkit.ts'

async function joined() {
  const master = await startMaster()
  const tab = await openInWebKit(master.joinUrl)
  await tab.press('Start')
  await eventually(async () => expect(await master.workers()).toMatchObject([{ kind: 'browser' }]))
  return { master, tab }
}

const spin = async (bytes, ctx) => {
  ctx.progress(0.5)
  if (bytes) (await WebAssembly.instantiate(bytes)).instance.exports.f(100)
  for (;;);
}

test('WebKit finishes a job inside the sandbox, and its errors have frames', async () => {
  const { master } = await joined()
  expect(await master.map(range(0, 20_000), (n) => n * n).results()).toEqual(count(20_000).map((n) => n * n))
  expect(await master.run(0, () => [typeof EventSource, typeof indexedDB])).toEqual(['undefined', 'undefined'])
  const source = 'function inner(x) {\n  return x.a\n}\nexport default (x) => {\n  return [inner(x)]\n}'
  const { stack } = await master.run(null, join(scratch({ 'task.js': source }), 'task.js')).catch((error) => error)
  expect(stack.split('\n').slice(1)).toEqual([
    expect.stringMatching(/inner.*task.js:2:/),
    expect.stringMatching(/task.js:5:/),
  ])
})

test('real WebAssembly computes the same there: C, SQLite and Python', async () => {
  const { master } = await joined()
  expect(await master.run(50, join(ROOT, 'examples/wasm/task.ts'))).toBe(12586269025n)
  const folder = scratch({
    'sum.py': 'import json\ndef task(n, ctx):\n    return json.dumps(sum(range(n)))',
    'sql.js': `import init from '${join(ROOT, 'node_modules/sql.js/dist/sql-wasm.js')}'
      const db = new (await init()).Database()
      export default (n) => db.exec('WITH RECURSIVE t(i) AS (SELECT 1 UNION SELECT i + 1 FROM t LIMIT ?) SELECT sum(i) FROM t', [n])[0].values`,
  })
  expect(await master.run(1e5, join(folder, 'sql.js'))).toEqual([[5000050000]])
  expect(await master.run(1e5, join(folder, 'sum.py'))).toBe('4999950000')
}, 180_000)

test.each(Object.entries({ script: null, ...ENDLESS }))(
  'Pause and a timeout each stop an endless %s',
  async (_, bytes) => {
    const { master, tab } = await joined()
    const job = master.map([bytes], spin)
    await started(job)
    await eventually(() => expect(tab.spinning()).toBe(1))
    await tab.press('Pause')
    await eventually(() => expect(tab.spinning()).toBe(0))
    await job.cancel()
    await tab.press('Start')
    await expect(master.run(bytes, spin, { timeoutMs: 500 })).rejects.toMatchObject({ code: 'timeout' })
    await eventually(() => expect(tab.spinning()).toBe(0))
    expect(await master.run(1, (n) => n + 1)).toBe(2)
  },
)
