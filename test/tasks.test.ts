import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { registerNode, serveMaster } from '../index.ts'
import { toolPath } from '../scripts/tools.js'
import { count, startMaster } from './support/cluster.ts'
import { LIBRARY, node, scratch, tsx } from './support/processes.ts'

let master
let worker
beforeAll(async () => {
  master = await serveMaster({ port: 0 })
  worker = await registerNode(master.joinUrl, { slots: 1 })
})
afterAll(() => worker.close().then(() => master.close()))

/** It needs a helper from each compiler: `__name` from tsx, `__awaiter` and `__rest` from tsc. It throws on line 6. */
const SCRIPT = `import { connect } from '${LIBRARY}'
async function task(n) {
  const twice = (x) => x * 2
  class Box { value = twice(n) }
  const { skipped, ...rest } = { ...new Box(), skipped: 0 }
  if (n < 0) throw new Error('negative')
  return await Promise.resolve(rest.value)
}
connect(process.argv[2]).then(async (cluster) => {
  console.log(await cluster.run(21, task))
  await cluster.run(-1, task).catch((error) => console.log(error.stack))
  await cluster.close()
})
`

test.each([
  ['plain Node', 'main.mjs', (file, args) => node([file, ...args])],
  ['tsx', 'main.mts', (file, args) => tsx([file, ...args])],
  [
    'tsc output',
    'main.mts',
    async (file, args) => {
      const flags = ['--target', 'es2016', '--module', 'nodenext', '--noCheck', '--sourceMap']
      expect((await node([toolPath('tsc'), file, ...flags], { cwd: join(file, '..') }).exited).stdout).toBe('')
      return node(['--enable-source-maps', file.replace('.mts', '.mjs'), ...args])
    },
  ],
])('an inline task works from %s, and its stack points at its line', async (_, name, run) => {
  const file = join(scratch({ [name]: SCRIPT }), name)
  const { stdout, stderr, status } = await (await run(file, [master.dashboardUrl])).exited
  expect({ stderr, status }).toEqual({ stderr: '', status: 0 })
  expect(stdout).toMatch(/^42\n/)
  expect(stdout).toContain(`${name}:6:`)
})

test('methods, recursion and classes work under vitest', async () => {
  const tasks = {
    async method(n) {
      class Box {
        value = n
      }
      return new Box().value
    },
  }
  function factorial(n) {
    return n > 1 ? n * factorial(n - 1) : 1
  }
  expect([await master.run(3, tasks.method), await master.run(5, factorial)]).toEqual([3, 120])
})

test('a module brings its imports, and its stack points into them', async () => {
  const folder = scratch({
    'task.ts':
      "import { check } from './check.ts'\nimport table from './table.json'\nexport default (n: number) => check(table[n])",
    'check.ts': "export function check(n: number): number {\n  if (!n) throw new TypeError('none')\n  return n\n}",
    'table.json': '[5]',
  })
  expect(await master.run(0, join(folder, 'task.ts'))).toBe(5)
  const { stack } = await master.run(1, pathToFileURL(join(folder, 'task.ts'))).catch((error) => error)
  expect(stack).toContain(`at check (${join(folder, 'check.ts')}:2:`)
  expect(stack).toContain(`${join(folder, 'task.ts')}:3:`)
})

test('two tasks with the same text each have their own stack', async () => {
  const first = await master.run(null, (x) => x.a).catch((error) => error)
  const second = await master.run(null, (x) => x.a).catch((error) => error)
  const [one, two] = [first, second].map(({ stack }) => Number(/test.ts:(\d+)/.exec(stack)[1]))
  expect(two).toBe(one + 1)
})

const factor = 3

test.each([
  ['an outer variable', () => (n) => n * factor, /outer variable `factor`.*shared: \{ factor \}/],
  [
    'an outer variable inside try',
    () => (n) => {
      try {
        return n * factor
      } catch {
        return null
      }
    },
    /outer variable `factor`/,
  ],
  [
    'an outer variable with the name of a global',
    () => {
      const performance = [1]
      return (n) => performance[n]
    },
    /outer variable `performance`/,
  ],
  ['an imported name', () => (n) => count(n), /outer variable `count`/],
  ['a built-in function', () => Math.sqrt, /no source/],
  ['an inline import', () => () => import('node:fs'), /imports "node:fs".*no network, files/],
  [
    'a module that imports node:fs',
    (write) => write("import 'node:fs'\nexport default () => 1"),
    /task.js:1:8 imports "node:fs".*no network/,
  ],
  ['a missing package', (write) => write("export { default } from 'absent-package'"), /"absent-package".*Install it/],
  ['a syntax error', (write) => write('export default () => {\n  let 1\n}'), /Syntax error at .*task.js:2:/],
  ['no default export', (write) => write('export const task = () => 1'), /task.js has no default export/],
  ['a missing file', () => './absent.js', /no task file at .*absent.js/],
  ['no task', () => 5, /A task is a function/],
])('%s is refused at submit time, with no worker there', async (_, make, message) => {
  const alone = await startMaster()
  const task = make((source) => join(scratch({ 'task.js': source }), 'task.js'))
  await expect(alone.run(1, task)).rejects.toMatchObject({
    code: 'invalid-task',
    message: expect.stringMatching(message),
  })
})

test('a global that the sandbox lacks, and a default export that is no function, are explained', async () => {
  await expect(master.run(1, () => process.pid)).rejects.toThrow(/process is not defined.*`shared`/)
  const task = join(scratch({ 'task.js': 'export default 5' }), 'task.js')
  await expect(master.run(1, task)).rejects.toThrow('default export is not a function')
})
