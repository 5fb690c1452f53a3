import { cpSync, mkdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import { parquetWriteBuffer } from 'hyparquet-writer'
import { expect, test } from 'vitest'
import { otherNode } from '../../scripts/tools.js'
import { ROOT, scratch, start } from '../support/processes.ts'

/** A project that has the package in its node_modules, as a copy: jest would transform a link. */
function project(files) {
  const folder = scratch({ 'package.json': '{}', ...files })
  const installed = join(folder, 'node_modules/manyhands')
  mkdirSync(installed, { recursive: true })
  for (const name of ['package.json', 'dist']) cpSync(join(ROOT, name), join(installed, name), { recursive: true })
  symlinkSync(join(ROOT, 'node_modules'), join(installed, 'node_modules'))
  return folder
}

const FILES = {
  'task.ts': 'export default ({ n }: { n: number }) => new URL("https://a/" + n).pathname',
  'task.py': 'def task(n, ctx):\n    return n + 1',
  'rows.csv': 'n\n1\n2\n',
  'rows.parquet': Buffer.from(parquetWriteBuffer({ columnData: [{ name: 'n', data: [3], type: 'INT32' }] })),
  'work.cjs': `const { connect, connectRpcx, files, range, registerNode, rows, serveMaster, TaskError } = require('manyhands')
    module.exports = async (equal) => {
      const master = await serveMaster({ port: 0, rpcxPort: 0 })
      const services = { Arith: { Mul: ({ A, B }) => ({ C: A * B }) } }
      const worker = await registerNode(master.joinUrl, { slots: 1, cacheMb: 0, token: master.token, services })
      const cluster = await connect(master.dashboardUrl)
      equal(worker.transport, 'webrtc')
      equal(await cluster.map(range(0, 3), (n, ctx) => n * ctx.shared.by, { shared: { by: 2 } }).results(), [0, 2, 4])
      const value = { map: new Map([[1n, new Date(5)]]), bytes: Uint8Array.of(1), buffer: new ArrayBuffer(2) }
      equal(await master.run(value, async (same) => same), value)
      equal(await master.map(rows('rows.csv'), './task.ts').results(), ['/1', '/2'])
      equal(await master.map(rows('rows.parquet'), './task.ts').results(), ['/3'])
      equal(await master.map(files('*.csv'), ({ bytes }) => bytes.length).results(), [6])
      equal(await master.run(1, './task.py'), 2)
      const error = await master.run(null, (x) => x.a).catch((thrown) => thrown)
      equal([error instanceof TaskError, /work.cjs:15:/.test(error.stack)], [true, true])
      const client = await connectRpcx('127.0.0.1:' + master.rpcxPort, { token: master.token })
      equal(await client.call('Arith.Mul', { A: 2, B: 3 }), { C: 6 })
      equal((await fetch(master.url)).status, 200)
      for (const part of [client, cluster, worker, master]) await part.close()
    }`,
}

test.each(['oldest', 22, 26])('require() gives the whole library on Node %s', async (node) => {
  const source = "require('./work.cjs')(require('assert').deepStrictEqual).then(() => console.log('done'))"
  const { stdout, stderr } = await start(otherNode(node), ['-e', source], { cwd: project(FILES) }).exited
  expect([stdout, stderr]).toEqual(['done\n', ''])
})

test('where Node can require a module, require() and import give the same classes', async () => {
  const source =
    "import('manyhands').then(({ TaskError }) => console.log(TaskError === require('manyhands').TaskError))"
  expect((await start(otherNode(24), ['-e', source], { cwd: project({}) }).exited).stdout).toMatch('true')
})

test.each(['oldest', 24])('a jest project with no settings uses it, on Node %s', async (node) => {
  const spec = "test('works', () => require('./work.cjs')((a, b) => expect(a).toStrictEqual(b)), 50_000)"
  const jest = join(ROOT, 'test/platforms/node_modules/jest/bin/jest.js')
  const { status, stderr } = await start(otherNode(node), [jest], { cwd: project({ ...FILES, 'a.test.js': spec }) })
    .exited
  expect([stderr, status]).toEqual([expect.stringMatching(/Tests: +1 passed/), 0])
  expect(stderr).not.toContain('did not exit')
})

test.each(['cjs', 'esm'])(
  'an app that bundles it as %s is told to leave it external, and then works',
  async (format) => {
    const app = `import { serveMaster } from 'manyhands'
    serveMaster({ port: 0, slots: 1 }).then(async (master) => { console.log(await master.run('wor', (s) => s + 'ks')); await master.close() })`
    const cwd = project({ 'app.js': app })
    const outfile = join(cwd, format === 'cjs' ? 'out.cjs' : 'out.mjs')
    const run = async (external) => {
      await build({
        entryPoints: [join(cwd, 'app.js')],
        bundle: true,
        platform: 'node',
        format,
        outfile,
        external,
        logLevel: 'silent',
      })
      return start(process.execPath, [outfile], { cwd }).exited
    }
    expect((await run([])).stderr).toMatch(/^ManyhandsError: manyhands cannot be bundled.*--external:manyhands/m)
    expect((await run(['manyhands'])).stdout).toBe('works\n')
  },
)
