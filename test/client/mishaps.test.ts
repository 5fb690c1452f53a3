/** What befalls a script's machine: sleep, a signal, a file that is held, a broken install. */
import {
  cpSync,
  createReadStream,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { setTimeout as pass } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { startMaster, startWorker } from '../support/cluster.ts'
import { cli, eventually, LIBRARY, node, ROOT, sandboxesOf, scratch, script } from '../support/processes.ts'

test.each([
  ['ends as it wakes', 'const until = Date.now() + 1000; while (Date.now() < until);'],
  ['goes on after it', 'for (let i = 0; i < 10; i++) await new Promise((resolve) => setTimeout(resolve, 100))'],
])('time asleep does not count against a task that %s', async (_, work) => {
  const run = script(`const master = await serveMaster({ port: 0, slots: 1 })
    const task = async (_, ctx) => { console.log('begun'); ${work}; return 'awake' }
    console.log(await master.run(0, task, { timeoutMs: 3000 }))
    await master.close()`)
  await run.says(/begun/)
  const tree = [run.child.pid, ...sandboxesOf(run.child.pid).map(({ pid }) => pid)]
  for (const pid of tree) process.kill(pid, 'SIGSTOP')
  await pass(4000)
  for (const pid of tree) process.kill(pid, 'SIGCONT')
  const { stdout, stderr } = await run.exited
  expect((stdout + stderr).match(/begun|awake|timed out/g).sort()).toEqual(['awake', 'begun'])
})

test("the temporary store of a script that was interrupted is swept by the next, and a live one's is not", async () => {
  const env = { TMPDIR: scratch() }
  const serve = async () => {
    const before = readdirSync(env.TMPDIR)
    const run = script("await serveMaster({ port: 0 }); console.log('up')", { env })
    await run.says(/up/)
    return Object.assign(run, { folder: readdirSync(env.TMPDIR).find((name) => !before.includes(name)) })
  }
  const [live, interrupted] = [await serve(), await serve()]
  expect((await interrupted.kill('SIGINT')).status).toBe('SIGINT')
  const next = await serve()
  expect(readdirSync(env.TMPDIR).sort()).toEqual([live.folder, next.folder].sort())
})

test('a stream of inputs that fails before it is read rejects the reader of a job, and of a round', async () => {
  const master = await startMaster()
  await startWorker(master)
  const absent = () => createReadStream(join(scratch(), 'absent'))
  await expect(master.map(absent(), (n) => n).results()).rejects.toThrow('ENOENT')
  const wrap = async function* (stream) {
    yield* stream
  }
  for (const derive of [(stream) => stream.map(String), wrap])
    await expect(master.map(derive(absent()), (n) => n).results()).rejects.toThrow('ENOENT')
  await using pool = master.pool((n) => n)
  await expect(pool.map(absent()).results()).rejects.toThrow('ENOENT')
})

test('a source of inputs is let go when its job cannot be submitted', async () => {
  const stream = createReadStream(join(ROOT, 'LICENSE'), { highWaterMark: 1 })
  const closed = new Promise((resolve) => stream.on('close', resolve))
  await expect((await startMaster()).map(stream, './absent.js').results()).rejects.toThrow('absent.js')
  await closed
})

test('a worker whose sandbox cannot start is refused, and one whose sandboxes cease to start says so and blames no input', async () => {
  const folder = scratch()
  for (const name of ['package.json', 'dist']) cpSync(join(ROOT, name), join(folder, name), { recursive: true })
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'))
  const master = await startMaster()
  const source = `const { registerNode } = await import('${LIBRARY.replace(ROOT, `${folder}/`)}')
    await registerNode('${master.joinUrl}', { slots: 1, cacheMb: 0 }).then(() => console.log('joined'), ({ code }) => console.log(code))`
  const worker = () => node(['--input-type=module', '-e', source])
  const early = worker()
  await early.says(/joined/)
  // It fails late, when the worker has long joined.
  writeFileSync(join(folder, 'dist/built/sandbox.cjs'), 'setTimeout(() => process.exit(3), 500)')
  expect((await worker().exited).stdout).toBe('crashed\n')

  for (const { pid } of sandboxesOf(early.child.pid)) process.kill(pid, 'SIGKILL')
  const job = master.map([1], (n) => n + 1)
  expect((await early.exited).stderr).toMatch(/The worker has stopped: The sandbox process cannot start/)
  await startWorker(master)
  expect(await job.results()).toEqual([2])
})

/** Starts a run whose output's name is then taken by a folder, which refuses a rename as Windows does for an open file. */
async function runRefused() {
  const cwd = scratch({ 'task.js': 'export default (n) => ({ twice: 2 * n })' })
  const run = cli(['run', 'task.js', '--input', '-', '--output', 'out.csv', '--slots', '1'], { cwd })
  run.child.stdin.write('1\n2\n')
  await eventually(() => expect(readdirSync(cwd).join()).toContain('.partial'))
  mkdirSync(join(cwd, 'out.csv'))
  run.child.stdin.end()
  await run.says(/Cannot replace out.csv.*Trying again/)
  return { run, cwd, read: (name) => readFileSync(join(cwd, name), 'utf8') }
}

test('an output that cannot take its name is tried again, and then kept under one that is printed', async () => {
  const [freed, held] = [await runRefused(), runRefused()]
  rmdirSync(join(freed.cwd, 'out.csv'))
  expect([(await freed.run.exited).status, freed.read('out.csv')]).toEqual([0, 'twice\n2\n4\n'])
  const { run, read } = await held
  expect([(await run.exited).status, run.stderr]).toEqual([1, expect.stringContaining('kept in out.kept-1.csv')])
  expect(read('out.kept-1.csv')).toBe('twice\n2\n4\n')
})
