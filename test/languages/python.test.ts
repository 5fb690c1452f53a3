import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { range } from '../../index.ts'
import { MiB } from '../../shared/limits.ts'
import { KINDS, useBothKinds } from '../support/both-kinds.ts'
import { emitted, started, startMaster, startWorker } from '../support/cluster.ts'
import { cli, ROOT, scratch } from '../support/processes.ts'
import { buildC, cpython, packWheel } from '../support/toolchains.ts'

const cluster = useBothKinds()
const taskOf = (source, others = {}) => join(scratch({ 'main.py': source, ...others }), 'main.py')
const EVALUATE = 'import array, datetime, os, sys, threading, socket\ndef task(code, ctx):\n    return eval(code)'

describe.each(KINDS)('on a %s worker', (kind) => {
  const where = { kind }
  const collect = (inputs, task, options) =>
    cluster.master.map(inputs, task, { where, onError: 'collect', ...options }).results()

  test('values arrive as the table says, and come back', async () => {
    const same = [
      null,
      true,
      3,
      -0,
      0.5,
      Number.NaN,
      2n ** 70n,
      -(2n ** 70n),
      'é\ud800',
      [1, [2]],
      { a: { $: 1 } },
      new Map([[1, 'x']]),
      new Set([1]),
      Uint8Array.of(1),
      new Date(1500),
      Float64Array.of(0.5),
      BigInt64Array.of(-1n),
    ]
    const results = await collect(
      [...same, undefined, 7n, new Map([['k', 1]])],
      taskOf('def task(value):\n    return type(value).__name__, value'),
    )
    expect(results.map(([, value]) => value)).toEqual([...same, null, 7, { k: 1 }])
    expect(results.map(([type]) => type).join(' ')).toBe(
      'NoneType bool int float float float int int str list dict dict set bytes datetime array array NoneType int dict',
    )
  })

  test('each mistake has its message, and the next input goes on', async () => {
    const cases = {
      '{"a": [object()]}': /result\['a']\[0] is an instance of object/,
      '(x for x in [])': /generator.*Make a list/,
      '(l := [], l.append(l))': /circular/,
      'threading.Thread().start()': /RuntimeError: A task has one thread/,
      '__import__("multiprocessing").Pool(2)': /A task has one thread/,
      '__import__("subprocess").run("ls")': /starts no process/,
      'socket.create_connection(("task.invalid", 80))': /OSError: A task has no network/,
      '__import__("sklearn")': /ModuleNotFoundError.*--package scikit-learn/,
      '__import__("nonesuch")': /add its wheel with --package/,
      'open("absent.csv")': /FileNotFoundError.*--attach/,
      'sys.exit(3)': /sys.exit\(3\)/,
      'os._exit(1)': /Python itself has failed/,
    }
    const results = await collect([...Object.keys(cases), '6 * 7'], taskOf(EVALUATE))
    expect(results.map((result) => result.message ?? result)).toEqual([
      ...Object.values(cases).map((words) => expect.stringMatching(words)),
      42,
    ])
  })

  test("an exception has its type, and a traceback in the user's own files", async () => {
    const task = taskOf('from lib import deep\n\ndef task(n):\n    return deep.divide(n)', {
      'lib/deep.py': '\n\ndef divide(n):\n    return 1 / n',
    })
    const [error] = await collect([0], task)
    expect(error.cause).toMatchObject({
      name: 'ZeroDivisionError',
      message: 'division by zero',
      traceback: expect.stringMatching(/"main.py", line 4.*"lib\/deep.py", line 4.*1 \/ n/s),
    })
    expect(error.stack).toContain(`at divide (${join(task, '../lib/deep.py')}:4:1)\n    at task (${task}:4:1)`)
  })

  test('attached files open by their paths, also from a folder too large to fetch ahead, with the same random numbers', async () => {
    const big = Object.fromEntries([0, 1, 2, 3, 4].map((i) => [`data/${i}.bin`, new Uint8Array(4 * MiB).fill(i)]))
    const source = `import random\nfrom pathlib import Path\nWORD = (Path(__file__).parent / "deep/word.txt").read_text()
def task(names):\n    return WORD, random.random(), sum(open(name, "rb").read()[-1] for name in names)`
    const task = taskOf(source, { ...big, 'deep/word.txt': 'hi' })
    const options = { attach: ['data', 'deep/word.txt'].map((name) => join(task, '..', name)), seed: 1 }
    const [[[word, random, sum]], [[, again]]] = await Promise.all(
      [[Object.keys(big)], [[]]].map((inputs) => collect(inputs, task, options)),
    )
    expect([word, sum, random]).toEqual(['hi', 10, again])
  })

  test('a timeout does not count the start of Python, and stops only its own input', async () => {
    const results = await collect(['1', 'max(iter(int, 1))', '3'], taskOf(EVALUATE), { timeoutMs: 500 })
    expect(results).toMatchObject([1, { code: 'timeout' }, 3])
  })

  test('a compiled extension module loads from a wheel', async () => {
    const folder = scratch()
    const flags = ['--target=wasm32-unknown-emscripten', '-fPIC', '-nostdlib', '-c', '-fvisibility=default']
    const object = buildC(join(ROOT, 'test/fixtures/extension.c'), join(folder, 'extension.o'), ...flags)
    cpython('import subprocess, sys; subprocess.check_call(sys.argv[1:])', [
      'wasm-ld',
      '--experimental-pic',
      '-shared',
      '--export=PyInit_cube',
      object,
      '-o',
      join(folder, 'cube.so'),
    ])
    const packages = [packWheel(join(folder, 'cube-1.0-cp314-cp314-pyemscripten_2026_0_wasm32.whl'), folder, 'cube.so')]
    expect(await collect([5], taskOf('from cube import of as task'), { packages })).toEqual([125])
  })
})

test('both kinds agree on random numbers and the order of sets, so a quorum forms', async () => {
  const task = taskOf(
    'import os, random\ndef task(n):\n    return random.random(), os.urandom(4), list({"a", "b", "c", str(n)})',
  )
  const results = await cluster.master.map(range(0, 20), task, { verify: { quorum: 2 }, seed: 5 }).results()
  expect(new Set(results.map(([random]) => random)).size).toBe(20)
  expect(await cluster.master.run(0, task, { seed: 5 })).toEqual(results[0])
  expect((await cluster.master.run(0, task, { seed: 6 }))[0]).not.toBe(results[0][0])
})

test('an attached file cannot be replaced, and what cannot work as written names its remedy', async () => {
  const attach = join(scratch({ 'a.txt': 'a' }), 'a.txt')
  const lines = ['os.remove("a.txt")', 'os.replace(open("b", "w").name, "a.txt")', 'asyncio.run(asyncio.sleep(0))']
  const task = taskOf('import asyncio, os, random, zoneinfo\nrandom.seed(42)\ndef task(line):\n    return eval(line)')
  const inputs = [...lines, 'zoneinfo.ZoneInfo("Europe/Paris")', 'open("a.txt").read()']
  const job = cluster.master.map(inputs, task, { attach, onError: 'collect', where: { kind: 'node' } })
  const warned = emitted(job, 'log', ({ text }) => text.includes('random.seed'))
  expect((await job.results()).map((result) => result.message ?? result)).toEqual(
    [/PermissionError/, /PermissionError/, /async def task/, /--package tzdata/, /^a$/].map((words) =>
      expect.stringMatching(words),
    ),
  )
  await warned
})

test("a pool's rounds have their own `shared`, print reaches the script, and a task may be async", async () => {
  const task = taskOf(
    'import asyncio\nasync def task(n, ctx):\n    await asyncio.sleep(0.001)\n    print("é", n, end="")\n    return n * ctx.shared["by"] + ctx.index',
  )
  await using pool = cluster.master.pool(task, { where: { kind: 'node' } })
  const printed = emitted(pool, 'log')
  expect([
    await pool.map([1, 2], { shared: { by: 10 } }).results(),
    await pool.map([1], { shared: { by: 5 } }).results(),
  ]).toEqual([[10, 21], [5]])
  expect(await printed).toMatchObject({ text: 'é 1' })
})

test('a task resumes from its checkpoint on another worker, and a memory bomb fails alone', async () => {
  const master = await startMaster()
  const leave = new AbortController()
  await startWorker(master, { signal: leave.signal })
  const source = `def task(n, ctx):
    if ctx.resumed: return ctx.resumed
    hoard = []
    while n == 1: hoard.append(b"x" * 2**24 + b"y")
    if n == 2: return n
    ctx.checkpoint({"at": b"half"})
    while True: ctx.progress(0.5)`
  const job = master.map([0], taskOf(source))
  await started(job)
  leave.abort()
  await startWorker(master, { memoryMb: 400 })
  expect(await job.results()).toEqual([{ at: new TextEncoder().encode('half') }])
  expect(await master.map([1, 2], taskOf(source), { onError: 'collect' }).results()).toMatchObject([
    { code: 'crashed' },
    2,
  ])
})

test('the command and REST run Python, and name a missing task and a syntax error', async () => {
  const { master } = cluster
  const cwd = scratch({
    'twice.py': 'def task(row): return {"twice": 2 * row["n"]}',
    'none.py': 'x = 1',
    'bad.py': '\ndef task(:',
    'a.csv': 'n\n4\n',
  })
  const run = (task) =>
    cli(['run', '--input', 'a.csv', task, '--master', master.dashboardUrl, '--where-kind', 'node'], { cwd }).exited
  expect(await Promise.all(['twice.py', 'none.py', 'bad.py'].map(run))).toMatchObject([
    { stdout: '{"twice":8}\n' },
    { status: 1, stderr: expect.stringContaining('none.py has no function named task') },
    { status: 1, stderr: expect.stringMatching(/SyntaxError: .*bad.py, line 2.*bad.py:2/s) },
  ])
  expect(readdirSync(cwd)).toHaveLength(4)
  const post = (body) =>
    fetch(`${master.url}/v1/jobs`, {
      method: 'POST',
      headers: { Authorization: master.token },
      body: JSON.stringify({ task: 'def task(n): return n + 1', inputs: [1], ...body }),
    })
  expect(await master.job((await (await post({ where: { kind: 'node' } })).json()).id).results()).toEqual([2])
  expect((await post({ packages: ['mine-1.0-py3-none-any.whl'] })).status).toBe(400)
})

test("numpy's scalars and arrays become numbers and typed arrays, in the harness under CPython", () => {
  const code = `import numpy as np, harness
class Host:
    def give(self, data): return list(data)
harness.host = Host()
print(harness.encode([np.float32(0.5), np.int64(2**60), np.bool_(True), np.array([1], ">i2"), np.eye(2, dtype="u1")[:, ::-1], np.array([True]), np.array(3)], "result"))`
  const bytes = (...v) => ({ $: 'Uint8Array', v })
  expect(JSON.parse(cpython(code, [], { cwd: join(ROOT, 'client/task/python') }))).toEqual([
    0.5,
    { $: 'int', v: '0x1000000000000000' },
    true,
    { $: 'Int16Array', v: [1, 0] },
    [bytes(0, 1), bytes(1, 0)],
    [true],
    3,
  ])
})
