import { symlinkSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { transformSync as esbuild } from 'esbuild'
import { expect, test } from 'vitest'
import { useCluster } from '../support/cluster.ts'
import { LIBRARY, node, scratch } from '../support/processes.ts'

const require = createRequire(import.meta.url)
const MODULES = join(import.meta.dirname, 'node_modules')

let master
useCluster((started) => {
  master = started
})

/** Each task uses syntax that some compiler lowers. The script prints what each gives here and on the cluster. */
const SOURCE = `
const factor = 3
async function declared(n) { return await Promise.resolve(n + 1) }
class Owner {
  factor = 2
  good() { return async (n) => (await n) + 1 }
  bad() { return async (n) => (await n) * this.factor }
}
const tasks = {
  declared,
  arrow: async (n) => { const [a, ...rest] = await Promise.all([n, 2, 3]); return a ** 2 + rest.length },
  other: async (n) => -(await n),
  inMethod: new Owner().good(),
  spread: (n) => { const { a, ...rest } = { ...{ a: 1, b: n }, c: 3 }; return { ...rest, d: a } },
  optional: (n) => ({ a: [n] })?.a?.[0]?.toFixed?.(1) ?? 'none',
  classes: (n) => { class A { static s = 1; #p = n; q = 2; get p() { return this.#p++ } } class B extends A { r() { return this.p + this.p + this.q + A.s } } return new B().r() },
  generators: async (n) => { async function* up() { yield await n; yield* [1, 2] } let sum = 0; for await (const x of up()) sum += x; return sum },
  branches: (n, ctx = {}) => { let x = n > 1 ? n : 0; if (x && ctx) x++; return x },
}
const mistakes = { outer: async (n) => (await n) * factor, self: new Owner().bad() }
globalThis.library.then(async ({ connect, registerNode, serveMaster }) => {
  const cluster = process.argv[2] ? await connect(process.argv[2]) : await serveMaster({ port: 0 })
  const worker = process.argv[2] ? undefined : await registerNode(cluster.joinUrl, { slots: 1 })
  const outcome = { here: {}, there: {}, refused: {} }
  for (const name of Object.keys(tasks)) {
    outcome.here[name] = await tasks[name](5)
    outcome.there[name] = await cluster.run(5, tasks[name]).catch((error) => error.message)
  }
  for (const name of Object.keys(mistakes)) outcome.refused[name] = await cluster.run(5, mistakes[name]).catch((error) => error.message)
  console.log(JSON.stringify(outcome))
  await worker?.close()
  await cluster.close()
})
`

function tsc(compilerOptions) {
  return require('typescript').transpileModule(`${SOURCE}\nexport {}`, { compilerOptions }).outputText
}
function babel(targets) {
  const presets = [[require.resolve('@babel/preset-env'), { targets }]]
  return require('@babel/core').transformSync(SOURCE, { presets, configFile: false, babelrc: false }).code
}
const swc = (target) => require('@swc/core').transformSync(SOURCE, { jsc: { target } }).code

async function outcomeOf(name, code, { before = [], args = [master.dashboardUrl] } = {}) {
  const cwd = scratch({ 'package.json': '{}', [name]: `globalThis.library = import('${LIBRARY}');\n${code}` })
  symlinkSync(MODULES, join(cwd, 'node_modules'))
  const { stdout, stderr, status } = await node([...before, name, ...args], { cwd }).exited
  expect(status, stderr).toBe(0)
  return { ...JSON.parse(stdout.split('\n')[0]), stdout }
}

function expectRight({ here, there, refused }) {
  expect(there).toEqual(here)
  expect(refused).toEqual({
    outer: expect.stringMatching(/outer variable `factor`/),
    self: expect.stringMatching(/uses `this`/),
  })
}

test.each([
  [
    'tsc to ES2015, with importHelpers, as CommonJS',
    'a.cjs',
    () => tsc({ target: 'es2015', module: 'commonjs', importHelpers: true }),
  ],
  [
    'tsc to ES2017, with importHelpers, as a module',
    'a.mjs',
    () => tsc({ target: 'es2017', module: 'esnext', importHelpers: true }),
  ],
  ['tsc to ES2016', 'a.cjs', () => tsc({ target: 'es2016', module: 'commonjs' })],
  ['tsc to ES5', 'a.cjs', () => tsc({ target: 'es5', module: 'commonjs', downlevelIteration: true })],
  ['esbuild to ES2017', 'a.mjs', () => esbuild(SOURCE, { target: 'es2017' }).code],
  [
    'esbuild to ES2015, keeping names',
    'a.cjs',
    () => esbuild(SOURCE, { target: 'es2015', format: 'cjs', keepNames: true }).code,
  ],
  ['Babel for Node 6', 'a.cjs', () => babel({ node: 6 })],
  ['Babel for Node 10', 'a.cjs', () => babel({ node: 10 })],
  ['swc to ES2015', 'a.cjs', () => swc('es2015')],
  ['swc to ES2017', 'a.cjs', () => swc('es2017')],
])('inline tasks work after %s', async (_, name, compile) => {
  expectRight(await outcomeOf(name, compile()))
})

test.each([
  ['swc to ES5', () => swc('es5')],
  ['Babel for ES5', () => babel('ie 11')],
  ['esbuild to ES2015, minified', () => esbuild(SOURCE, { target: 'es2015', format: 'iife', minify: true }).code],
])('after %s, a task is right or is refused for the real cause', async (_, compile) => {
  const { here, there } = await outcomeOf('a.cjs', compile())
  const refused = Object.keys(here).filter((name) => JSON.stringify(there[name]) !== JSON.stringify(here[name]))
  expect(refused.length).toBeLessThan(Object.keys(here).length)
  for (const name of refused) expect(there[name]).toMatch(/^The task uses (?!.*shared).*compiler/)
})

test.each(['nyc/bin/nyc.js', 'c8/bin/c8.js'])('inline tasks and a Node worker work under %s', async (tool) => {
  const outcome = await outcomeOf('a.cjs', SOURCE, { before: [join(MODULES, tool), process.execPath], args: [] })
  expectRight(outcome)
  expect(outcome.stdout).toMatch(/a\.cjs +\| +[1-9]/)
})
