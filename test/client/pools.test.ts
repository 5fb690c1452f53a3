import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { connect, range, registerNode, serveMaster, TaskError } from '../../index.ts'
import { LIMITS } from '../../shared/limits.ts'
import { answering, count, emitted, failure, logged, puppet, startMaster, startWorker } from '../support/cluster.ts'
import { eventually, freePort, masterProcess, scratch, script, workerProcess } from '../support/processes.ts'

const square = (n) => n * n
const slowly = (n) => new Promise((resolve) => setTimeout(resolve, 2, n))
const outcome = (promise) => promise.catch((error) => error)

describe.each(['embedded', 'remote', 'local'])('a pool, %s', (kind) => {
  let master
  let worker
  let cluster
  beforeAll(async () => {
    master = await serveMaster({ port: 0, slots: kind === 'local' ? 2 : 0 })
    if (kind !== 'local') worker = await registerNode(master.joinUrl, { slots: 2 })
    cluster = kind === 'remote' ? await connect(master.url, { token: master.token }) : master
  })
  afterAll(async () => {
    for (const handle of [worker, cluster, master]) await handle?.close()
  })

  test('answers many inputs in flight, and runs its top level once a slot', async () => {
    const source = 'const realm = performance.now(); export default (n) => [n * n, realm]'
    await using pool = cluster.pool(join(scratch({ 'task.js': source }), 'task.js'))
    const answers = await Promise.all(count(20_000).map((n) => pool.run(n)))
    for (const n of count(20)) answers.push(...(await pool.map([n], { shared: n }).results()))
    expect(answers.map(([value]) => value)).toEqual([...count(20_000), ...count(20)].map(square))
    expect(new Set(answers.map(([, realm]) => realm)).size).toBeLessThanOrEqual(2)
  })

  test("gives each round its own `shared`, of any size, and else the pool's", async () => {
    await using pool = cluster.pool((n, { shared, index }) => [n + shared.length, index], { shared: 'x' })
    const sizes = [0, 5, 5, 100_000, 2_000_000, 7]
    const rounds = sizes.map((size) => pool.map(range(10, 60), { shared: new Uint8Array(size) }).results())
    const expected = (size) => count(50).map((i) => [10 + i + size, i])
    expect(await pool.map(range(10, 60)).results()).toEqual(expected(1))
    expect(await Promise.all(rounds)).toEqual(sizes.map(expected))
    expect([await pool.run(1), await pool.map([]).results()]).toEqual([[2, 0], []])
  })

  test('runs an endless round a bounded way ahead, and stops it when the loop is left', async () => {
    let [pulled, closed] = [0, false]
    function* endless() {
      try {
        for (;;) yield pulled++
      } finally {
        closed = true
      }
    }
    await using pool = cluster.pool(square)
    const seen = []
    for await (const value of pool.map(endless())) {
      // The endless round has as long to run ahead as this one takes.
      if (seen.push(value) === 1) await pool.map(range(0, 600_000)).results()
      if (seen.length === 1000) break
    }
    expect(seen).toEqual(count(1000).map(square))
    expect(pulled).toBeLessThan(1.2 * LIMITS.poolInputs)
    await eventually(() => expect(closed).toBe(true))
  })

  test("keeps an input's error, timeout, crash or abort from every other", async () => {
    const task = (n) => {
      if (n === 10) throw Object.assign(new RangeError('ten'), { n })
      if (n === 20) for (;;);
      if (n === 30) return new Promise(() => setInterval(() => {}, 10))
      return n === 40 ? () => {} : n
    }
    await using pool = cluster.pool(task, { timeoutMs: 500, retries: 0 })
    const stop = new AbortController()
    const runs = count(200).map((n) =>
      outcome(pool.run(n === 50 ? Symbol() : n, n === 30 ? { signal: stop.signal } : {})),
    )
    await runs[0]
    stop.abort()
    const outcomes = await Promise.all(runs)
    expect(outcomes.flatMap((each, n) => (each === n ? [] : [[n, each.code]]))).toEqual([
      [10, 'task-failed'],
      [20, 'timeout'],
      [30, 'cancelled'],
      [40, 'invalid-value'],
      [50, 'invalid-value'],
    ])
    expect(outcomes[10]).toBeInstanceOf(TaskError)
    await expect(pool.map([1, 10, 2]).results()).rejects.toMatchObject({ index: 1, code: 'task-failed' })
    expect(await pool.run(7)).toBe(7)
  })

  test('a run waits neither for a long round, nor for an input of its batch that never ends', async () => {
    await using pool = cluster.pool((n) => {
      while (n === 'spin');
      return n
    })
    await Promise.all(count(5000).map((n) => pool.run(n)))
    const runs = [1, 'spin', 2, 3].map((n) => outcome(pool.run(n)))
    expect(await Promise.all(runs.toSpliced(1, 1))).toEqual([1, 2, 3])
    const other = cluster.pool((ms) => new Promise((resolve) => setTimeout(resolve, ms, ms)))
    const round = outcome(other.map(Array(250).fill(200)).results())
    expect([await other.run(0), await other.map([1]).results()]).toEqual([0, [1]])
    expect((await cluster.job(other.id).info()).done).toBeLessThan(100)
    await other.close()
    expect(await round).toMatchObject({ code: 'closed' })
  })

  test('frees the slots of inputs that spin when they are aborted', async () => {
    await using pool = cluster.pool((n) => {
      console.log('started')
      while (n < 0);
      return n
    })
    const stop = new AbortController()
    const spinning = [pool.run(-1, { signal: stop.signal }), pool.map([-1], { signal: stop.signal }).results()]
    await emitted(pool, 'log')
    const waiting = pool.run(1)
    stop.abort()
    expect(await Promise.all(spinning.map(outcome))).toMatchObject([{ code: 'cancelled' }, { code: 'cancelled' }])
    expect(await Promise.all([waiting, pool.run(2)])).toEqual([1, 2])
  })

  test('gives rounds with equal `shared` a copy each', async () => {
    await using pool = cluster.pool((_, { shared }) => ++shared.n)
    for (const _ of count(4)) expect(await pool.map([0], { shared: { n: 0 } }).results()).toEqual([1])
  })

  test('collects errors, repeats its random numbers from a seed, and names wrong uses', async () => {
    const draw = async () => {
      await using pool = cluster.pool((n) => (n < 0 ? n.a.b : Math.random()), { seed: 1, onError: 'collect' })
      expect(await pool.map([-1]).results()).toMatchObject([{ index: 0, code: 'task-failed' }])
      return [await pool.run(0), ...(await pool.map([0, 0]).results()), ...(await pool.map([0, 0]).results())]
    }
    const drawn = await draw()
    expect([await draw(), new Set(drawn).size]).toEqual([drawn, 5])
    expect(() => cluster.pool(square, { id: 'a' })).toThrow(/option id is not known/)
    await expect(cluster.pool('/no/such/task.js').run(1)).rejects.toMatchObject(failure('invalid-task', /task.js/))
  })

  test('is listed with the jobs, where it can be cancelled, until it is closed', async () => {
    const [first, second] = ['first', 'second'].map((name) => cluster.pool(square, { name }))
    await Promise.all([first.map(count(5)).results(), second.run(1)])
    expect(await cluster.jobs()).toContainEqual(expect.objectContaining({ name: 'first', state: 'running', done: 5 }))
    await cluster.job(first.id).cancel()
    await expect(first.run(1)).rejects.toMatchObject({ code: 'cancelled' })
    await second.close()
    await expect(second.run(1)).rejects.toMatchObject({ code: 'closed' })
    expect(await cluster.jobs()).toEqual([])
  })

  test('run() has a realm of its own each time', async () => {
    const mark = () => {
      globalThis.marks = (globalThis.marks ?? 0) + 1
      return globalThis.marks
    }
    for (const _ of count(6)) expect(await cluster.run(0, mark)).toBe(1)
  })
})

test('a killed master and a killed worker cost a pool no answer', async () => {
  const args = ['--port', String(await freePort()), '--data', scratch()]
  const master = await masterProcess(args)
  const [doomed] = await Promise.all([workerProcess(master.joinUrl), startWorker(master)])
  await using cluster = await connect(master.url, { token: master.token })
  await using pool = cluster.pool((n, { shared = 0 }) => new Promise((resolve) => setTimeout(resolve, 2, n + shared)))
  const runs = count(500).map((n) => pool.run(n))
  const round = pool.map(range(0, 300), { shared: 1000 }).results()
  await runs[20]
  await doomed.kill()
  await runs[100]
  await master.kill().then(() => masterProcess(args))
  expect([await Promise.all(runs), await round]).toEqual([count(500), count(300).map((n) => n + 1000)])
})

test('a pool whose script is killed is cancelled, and its slots are free again', async () => {
  const master = await startMaster()
  await startWorker(master)
  const run = script(`const cluster = await connect('${master.url}', { token: '${master.token}' })
    await cluster.pool(() => { for (console.log('spinning'); ; ); }).run(0)`)
  await run.says(/spinning/)
  await run.kill()
  await eventually(async () => expect(await master.jobs()).toEqual([]))
  expect(await master.run(3, square)).toBe(9)
})

test('a pool verifies, and outvotes a liar', async () => {
  const master = await startMaster()
  await puppet(
    master,
    answering(() => -1),
    { name: 'liar' },
  )
  await Promise.all([startWorker(master), startWorker(master)])
  await using pool = master.pool(slowly, { verify: { quorum: 2 } })
  expect(await Promise.all(count(100).map((n) => pool.run(n)))).toEqual(count(100))
  expect((await logged(master, ({ event }) => event === 'worker-banned')).worker).toBe('liar')
})

test("a pool's input resumes from its checkpoint on another worker", async () => {
  const master = await startMaster()
  const first = await workerProcess(master.joinUrl)
  await using pool = master.pool((_, ctx) => {
    if (ctx.resumed) return ctx.resumed
    ctx.checkpoint('halfway')
    for (console.log('saved'); ; );
  })
  const answer = pool.run(0)
  await emitted(pool, 'log')
  await first.kill()
  await startWorker(master)
  expect(await answer).toBe('halfway')
})

test('the local worker is trusted, sandboxed, and ends with its master', async () => {
  const master = await masterProcess(['--slots', '1', '--open'])
  await using cluster = await connect(master.url, { token: master.token })
  expect(await cluster.workers()).toMatchObject([{ transport: 'local', trust: 'token', slots: 1 }])
  expect(await cluster.run(0, () => typeof globalThis.process?.binding)).toBe('undefined')
  const run = script(`const master = await serveMaster({ port: 0, slots: 1 })
    console.log(await master.pool((n) => n + 1).run(1))
    await master.close()`)
  expect(await run.exited).toMatchObject({ status: 0, stdout: '2\n' })
})
