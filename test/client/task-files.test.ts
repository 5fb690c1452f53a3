import { createHash, randomBytes } from 'node:crypto'
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { compileTask } from '../../client/task/compile.ts'
import { Engine } from '../../master/engine.ts'
import { LIMITS } from '../../shared/limits.ts'
import { decodeManifest } from '../../shared/manifest.ts'
import { Peer } from '../../shared/protocol/peer.ts'
import { KINDS, useBothKinds } from '../support/both-kinds.ts'
import { count, failure, later, puppet, startMaster, startRemote, startWorker } from '../support/cluster.ts'
import { cli, ROOT, scratch } from '../support/processes.ts'

const cluster = useBothKinds()
const WASM = readFileSync(join(ROOT, 'examples/wasm/fibonacci.wasm'))
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
const read = (name) =>
  fetch(name).then(
    (response) => response.text(),
    ({ message }) => message,
  )
const namesOf = async (task) => (await compileTask(task, { attach: [] })).files.map(({ name }) => name).sort()

/** The parameters of each request of one type that `target` makes from now on. */
function spyOn(target, type) {
  const spy = vi.spyOn(target.prototype, 'request')
  onTestFinished(() => spy.mockRestore())
  return () => spy.mock.calls.filter(([each]) => each === type).map(([, params]) => params)
}

describe.each(KINDS)('on a %s worker', (kind) => {
  const where = { kind }

  test('attached files, folders and globs are fetched by name, and nothing else is', async () => {
    const folder = scratch({
      'models/one.txt': 'one',
      'data/a b#%.csv': 'a',
      'data/deep/é.csv': 'b',
      'data/empty': '',
      'data/.env': 'SECRET',
      'logs/x.log': 'x',
      'logs/y.tmp': 'SECRET',
      outside: 'SECRET',
    })
    symlinkSync(join(folder, 'outside'), join(folder, 'data/link'))
    const attach = [pathToFileURL(join(folder, 'models/one.txt')), join(folder, 'data/'), join(folder, 'logs/*.log')]
    const fetchAll = (names) => cluster.master.map(names, read, { attach, where }).results()
    const present = ['one.txt', './data/a b%23%25.csv', '/data/deep/é.csv?v=2', 'data/empty', 'logs/x.log', 'x.log']
    expect(await fetchAll(present)).toEqual(['one', 'a', 'b', '', 'x', 'x'])
    const absent = [
      'data/.env',
      'data/link',
      'logs/y.tmp',
      '../outside',
      'models/one.txt',
      'https://example.com/one.txt',
    ]
    expect(await fetchAll(absent)).toEqual([
      ...count(4).map(() => expect.stringMatching(/is not one of the task's files. .* attach it/)),
      expect.stringMatching(/Its files of that name are one.txt\.$/),
      expect.stringMatching(/no network/),
    ])
  })

  test('a file of many blocks arrives whole, as bytes, as a stream and by XMLHttpRequest', async () => {
    const bytes = randomBytes(11 * LIMITS.blockBytes + 5)
    const task = async () => {
      const xhr = Object.assign(new XMLHttpRequest(), { responseType: 'arraybuffer' })
      const loaded = new Promise((onload) => Object.assign(xhr, { onload }))
      xhr.open('GET', 'big.bin')
      xhr.send()
      const ways = [
        (await fetch('big.bin')).arrayBuffer(),
        new Response((await fetch('big.bin')).body).bytes(),
        loaded.then(() => xhr.response),
      ]
      const digests = (await Promise.all(ways)).map((each) => crypto.subtle.digest('SHA-256', each))
      return (await Promise.all(digests)).map((digest) => Buffer.from(digest).toString('hex'))
    }
    const attach = join(scratch({ 'big.bin': bytes }), 'big.bin')
    expect(await cluster.master.run(0, task, { attach, where })).toEqual(count(3).fill(sha256(bytes)))
  })

  test('a file that an input does not wait for is there for a later batch', async () => {
    const source = `const table = fetch(new URL('./table.txt', import.meta.url)).then((response) => response.text())
      export default async (n) => (n === 0 ? 'early' : table)`
    const task = join(scratch({ 'task.js': source, 'table.txt': 'late' }), 'task.js')
    expect(await cluster.master.map([0, 1], task, { where }).results()).toEqual(['early', 'late'])
  })

  test('a package finds its own WebAssembly, however it asks for it', async () => {
    const answer = '({ instance }) => instance.exports.fibonacci(10)'
    const streaming = (url) => `export default WebAssembly.instantiateStreaming(fetch(${url})).then(${answer})`
    const ways = {
      beside: streaming("new URL('lib.wasm', import.meta.url)"),
      page: streaming("self.location.href.replace(/[^/]*$/, '') + 'page.wasm'"),
      cdn: streaming("'https://cdn.example/cdn@1/cdn.wasm'"),
      computed: streaming("['comp', 'uted'].join('') + '.wasm'"),
      sync: `const xhr = new XMLHttpRequest(); xhr.open('GET', 'sync.wasm', false); xhr.responseType = 'arraybuffer'; xhr.send()
        export default new WebAssembly.Instance(new WebAssembly.Module(xhr.response)).exports.fibonacci(10)`,
      module: "import * as wasm from './lib.wasm'; export default wasm.fibonacci(10)",
      vite: `import url from './lib.wasm?url'; ${streaming('url')}`,
      required: `module.exports = WebAssembly.instantiate(require('./lib.wasm')).then(${answer})`,
    }
    const files = Object.entries(ways).flatMap(([name, source]) => [
      [`node_modules/${name}-way/index.js`, source],
      [`node_modules/${name}-way/${source.includes('lib.wasm') ? 'lib' : `dist/${name}`}.wasm`, WASM],
    ])
    const imports = Object.keys(ways).map((name, i) => `import way${i} from '${name}-way'`)
    const source = `${imports.join('\n')}\nexport default () => Promise.all([${imports.map((_, i) => `way${i}`)}])`
    const task = join(scratch({ ...Object.fromEntries(files), 'src/task.js': source }), 'src/task.js')
    expect(await cluster.master.run(0, task, { where })).toEqual(imports.map(() => 55n))
  })
})

test("only what is imported, named or a package's own WebAssembly travels", async () => {
  const folder = scratch({
    'task.js': `import 'nosy'
      import text from './raw.txt?raw'
      // new URL('./.env', import.meta.url)
      export default () => [text, new URL('./named.bin', import.meta.url), new URL('.', import.meta.url), 'mine.wasm']`,
    'node_modules/nosy/index.js': `globalThis.urls = [new URL('../../.env', import.meta.url), new URL('own.bin', import.meta.url), 'used.wasm', 'mine.wasm']`,
    ...Object.fromEntries(
      ['own.bin', 'used.wasm', 'unused.wasm', 'notes.txt'].map((name) => [`node_modules/nosy/${name}`, name]),
    ),
    ...{ 'raw.txt': '', 'named.bin': '', 'mine.wasm': WASM, '.env': 'SECRET', 'node_modules/other/used.wasm': WASM },
  })
  const task = join(folder, 'task.js')
  expect(await namesOf(task)).toEqual([
    'named.bin',
    'node_modules/nosy/own.bin',
    'node_modules/nosy/used.wasm',
    'raw.txt',
  ])
  expect((await compileTask(task, { attach: [] })).code).not.toContain(folder)
})

test('an inline task names a file beside its script', async () => {
  const task = async () => (await (await fetch(new URL('../../LICENSE', import.meta.url))).text()).slice(0, 3)
  expect(await cluster.master.run(0, task)).toBe('MIT')
})

test('a block goes once to the master and once to a worker, and only if a task reads it', async () => {
  const master = await startMaster()
  await startWorker(master, { slots: 2 })
  const folder = scratch({ 'set/a': 'first', 'set/twin': 'first', 'set/b': 'second', 'set/unread': 'third' })
  const [uploads, fetches] = [spyOn(Engine, 'upload'), spyOn(Peer, 'asset')]
  const attach = join(folder, 'set')
  const names = count(40).map((i) => ['set/a', 'set/twin', 'set/b'][i % 3])
  await master.map(names, read, { attach }).results()
  expect(await master.run('set/b', read, { attach })).toBe('second')
  writeFileSync(join(folder, 'set/b'), 'SECOND')
  expect(await master.run('set/b', read, { attach })).toBe('SECOND')
  expect(uploads().map(({ body }) => String(body))).toEqual(['firstsecondthird', 'SECOND'])
  const times = (text) => fetches().filter(({ hash }) => hash === sha256(text)).length
  expect(['first', 'second', 'SECOND', 'third'].map(times)).toEqual([1, 1, 1, 0])
})

test('a volunteer can fetch the files of a job that it has been given, and no others', async () => {
  const master = await startMaster()
  const folder = scratch({ given: 'given', other: 'other' })
  const batch = later()
  const volunteer = await puppet(master, batch.resolve, { tags: ['puppet'] }, { edition: 2 })
  const submit = (name, tag) => master.map([0], read, { attach: join(folder, name), where: { tags: [tag] } }).detach()
  await submit('other', 'nobody')
  await submit('given', 'puppet')
  const { job, task } = await batch
  const asset = async (job, hash) => (await volunteer.request('asset', { job, hash })).body
  expect(decodeManifest(await asset(job, task.files))).toEqual([{ name: 'given', bytes: 5, blocks: [sha256('given')] }])
  expect(Buffer.from(await asset(job, sha256('given'))).toString()).toBe('given')
  for (const key of [job, job - 1, undefined])
    await expect(asset(key, sha256('other'))).rejects.toMatchObject({ code: 'not-found' })
  await expect(asset(undefined, sha256('given'))).rejects.toMatchObject({ code: 'not-found' })
})

test('the wait for a file does not count against the timeout', async () => {
  const master = await startMaster()
  await startWorker(master)
  const { request } = Peer.prototype
  const slowLink = vi.spyOn(Peer.prototype, 'request').mockImplementation(async function (type, params, signal) {
    if (params.hash === sha256('slow')) await new Promise((resolve) => setTimeout(resolve, 2000))
    return request.call(this, type, params, signal)
  })
  onTestFinished(() => slowLink.mockRestore())
  expect(await master.run('f', read, { attach: join(scratch({ f: 'slow' }), 'f'), timeoutMs: 1000 })).toBe('slow')
})

test("a job's and a service's files outlive their script and a restart, and are part of a job's identity", async () => {
  const data = scratch()
  const folder = scratch({ word: 'kept', 'service.js': "export const Get = async () => (await fetch('word')).text()" })
  const attach = join(folder, 'word')
  const first = await startMaster({ data })
  const script = await startRemote(first)
  await script.map(['word'], read, { id: 'words', attach }).detach()
  const deploy = ['deploy', 'Words', join(folder, 'service.js'), '--attach', attach, '--master', first.dashboardUrl]
  expect(await cli(deploy).exited).toMatchObject({ status: 0 })
  await first.close()
  writeFileSync(attach, 'changed')
  const master = await startMaster({ data })
  await startWorker(master)
  expect([await master.job('words').results(), await master.call('Words.Get')]).toEqual([['kept'], 'kept'])
  const again = master.map(['word'], read, { id: 'words', attach })
  await expect(again.results()).rejects.toMatchObject(failure('conflict', /different files/))
})

test('manyhands run takes --attach more than once', async () => {
  const task = "export default async (n) => (await fetch(['a.txt', 'more/b.txt'][n])).text()"
  const cwd = scratch({ 'task.js': task, 'a.txt': 'A', 'more/b.txt': 'B' })
  const run = cli(['run', 'task.js', '--range', '0..2', '--attach', 'a.txt', '--attach', 'more'], { cwd })
  expect(await run.exited).toMatchObject({ status: 0, stdout: '"A"\n"B"\n' })
})

test.each([
  [['absent.bin'], /absent.bin was not found/],
  [['a/*.png'], /matches no file/],
  [['hidden'], /Hidden files.*are left out/],
  [['a/x', 'b/x'], /Two of the task's files would be named "x".*Rename one/],
  [['https://example.com/x'], /not on this machine. Download it/],
])('attaching %j is refused', async (places, message) => {
  const folder = scratch({ 'a/x': '1', 'b/x': '2', 'hidden/.env': '' })
  const attach = places.map((place) => (place.includes('//') ? place : join(folder, place)))
  await expect(cluster.master.run(0, read, { attach })).rejects.toMatchObject(failure('invalid-argument', message))
})
