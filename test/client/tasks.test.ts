import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { toolPath } from '../../scripts/tools.js'
import { count, startMaster, useCluster } from '../support/cluster.ts'
import { LIBRARY, node, scratch, tsx } from '../support/processes.ts'

let master
useCluster((started) => {
  master = started
})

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
const __scale = 2
const double = (n) => 2 * n

class Scaler extends Object {
  #secret = 1
  arrow = () => (n) => n * this.factor
  nested = () => (n) => [n].map((each) => each * this.factor)
  withPrivate = () => (other) => other.#secret
  withArguments() {
    // biome-ignore lint/complexity/noArguments: it is the mistake under test
    return (n) => n * arguments[0]
  }
  arrowWithSuper() {
    return () => super.toString()
  }
  withSuper() {
    return super.toString()
  }
}

test('a task may use the `this`, `super`, `arguments` and private names of its own classes and functions', async () => {
  const task = (n) => {
    class Box extends Array {
      #value = n
      copy = this.#value
      sum() {
        // biome-ignore lint/complexity/noArguments: it is under test
        return (() => this.#value + this.copy + arguments.length + super.concat().length)()
      }
    }
    return new Box().sum(0)
  }
  expect(await master.run(5, task)).toBe(11)
})

test("Node's pure built-ins work, by import and by require", async () => {
  const folder = scratch({
    'task.mjs': `import assert, { deepStrictEqual } from 'node:assert/strict'
      import { EventEmitter, once } from 'node:events'
      import path from 'path'
      import { Readable } from 'node:stream'
      import { format, isDeepStrictEqual, promisify, types } from 'node:util'
      import { Child } from './old.cjs'
      export default async () => {
        const child = new Child()
        setTimeout(() => child.emit('done', 1))
        const thrown = (action) => { try { action() } catch (error) { return error.code } }
        return [
          [child instanceof EventEmitter, await once(child, 'done'), await promisify((done) => done(null, 2))()],
          [path.join('a', '../b', 'c.txt'), format('%s %i %O', 'a', 1.5, new Map([[1, [2]]])), types.isDate(new Date())],
          [thrown(() => assert.equal(1, '1')), thrown(() => deepStrictEqual([1], [1])), isDeepStrictEqual({ a: [] }, { a: [] })],
          typeof Buffer,
          Buffer.concat(await Readable.from([Buffer.from('a'), Buffer.from('62', 'hex')]).toArray()).toString(),
        ]
      }`,
    'old.cjs': "exports.Child = function () {}; require('util').inherits(exports.Child, require('events'))",
  })
  const task = join(folder, 'task.mjs')
  const plain = await node([
    '-e',
    `import('${pathToFileURL(task)}').then((task) => task.default()).then(JSON.stringify).then(console.log)`,
  ]).exited
  expect(JSON.stringify(await master.run(0, task))).toBe(plain.stdout.trim())
})

test('what a package imports only for another runtime stops nothing, until it is used', async () => {
  const folder = scratch({
    'node_modules/dual/index.js': `import { readFileSync } from 'node:fs'
      import os from 'os'
      import legacy from './legacy.cjs'
      class Threaded extends Worker {}
      export default async (use) => {
        if (use === 'fs') readFileSync('a')
        if (use === 'os') return 'line' + os.EOL
        if (use === 'spawn') (await import('node:child_process')).spawn('ls')
        if (use === 'package') await import('native-extra')
        if (use === 'worker') new Threaded()
        return [legacy, typeof Worker, use instanceof OffscreenCanvas, typeof Buffer, typeof Buffer.from]
      }`,
    'node_modules/dual/legacy.cjs': `const { createServer } = require('net')
      try { module.exports = require('crypto').randomBytes } catch { module.exports = 'fallback' }`,
    'task.js': "export { default } from 'dual'",
  })
  const uses = ['none', 'fs', 'os', 'spawn', 'package', 'worker']
  const [fine, ...errors] = await master.map(uses, join(folder, 'task.js'), { onError: 'collect' }).results()
  expect(fine).toEqual(['fallback', 'undefined', false, 'undefined', 'function'])
  expect(errors.map(({ message }) => message)).toEqual(
    [
      /node:fs.readFileSync is not available.*attach it/,
      /node:os.EOL is not available.*`shared`/,
      /node:child_process.spawn is not available.*WebAssembly/,
      /needs "native-extra".*Install it/,
      /Worker is not defined.*one thread/,
    ].map((words) => expect.stringMatching(words)),
  )
})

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
  ['an outer function', () => (n) => double(n), /outer variable `double`, a function(?!.*shared).*module/],
  ['an outer variable that looks like a helper', () => (n) => n * __scale, /`__scale`/],
  ['`this` in an arrow', () => new Scaler().arrow(), /uses `this`.*shared/],
  ['`this` in an arrow within an arrow', () => new Scaler().nested(), /uses `this`/],
  ['`arguments` in an arrow', () => new Scaler().withArguments(2), /uses `arguments`/],
  ['`super` in an arrow', () => new Scaler().arrowWithSuper(), /uses `super`/],
  ['`super` in a method', () => new Scaler().withSuper, /uses `super`/],
  ['a private name', () => new Scaler().withPrivate(), /uses `#secret`/],
  [
    'an import of data',
    (write) => write("import table from './é.csv'\nexport default () => table", { 'é.csv': 'a' }),
    /const data = await \(await fetch\(new URL\('.\/é.csv', import.meta.url\)\)\).text\(\)/,
  ],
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
  const task = make((source, more) => join(scratch({ 'task.js': source, ...more }), 'task.js'))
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
