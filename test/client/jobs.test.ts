import { deepStrictEqual } from 'node:assert'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { connect, range, registerNode, serveMaster, TaskError } from '../../index.ts'
import { count, emitted, puppet, startMaster, startWorker } from '../support/cluster.ts'
import { AWKWARD_VALUES } from '../support/property.ts'

async function all(iterable) {
  const values = []
  for await (const value of iterable) values.push(value)
  return values
}

describe.each(['embedded', 'remote'])('the %s handle', (kind) => {
  let master
  let worker
  let cluster
  beforeAll(async () => {
    master = await serveMaster({ port: 0 })
    worker = await registerNode(master.joinUrl, { slots: 2, name: 'helper', tags: ['fast'] })
    cluster = kind === 'remote' ? await connect(master.url, { token: master.token }) : master
  })
  afterAll(async () => {
    for (const handle of [worker, cluster, master]) await handle.close()
  })

  test('gives results in every way, more than once', async () => {
    const squares = count(30_000).map((n) => n * n)
    const job = cluster.map(count(30_000), (n) => n * n)
    expect(await all(job)).toEqual(squares)
    expect(await job.results()).toEqual(squares)
    expect(await job.reduce((sum, n) => sum + n, 0)).toBe(squares.reduce((sum, n) => sum + n))
    const unordered = await all(cluster.job(job.id).unordered())
    expect(unordered.sort((a, b) => a.index - b.index).map(({ value }) => value)).toEqual(squares)
    expect(await cluster.jobs()).toContainEqual(expect.objectContaining({ id: job.id, state: 'done', total: 30_000 }))
    expect(await cluster.run(7, async (n, { index }) => [n, index])).toEqual([7, 0])
  })

  test('takes ranges, sets, generators and nothing at all', async () => {
    async function* letters() {
      yield* 'abc'
    }
    const same = (x) => x
    expect(await cluster.map(range(10, 0, -4), same).results()).toEqual([10, 6, 2])
    expect(await cluster.map(range(1, 1.3, 0.1), same).results()).toEqual([1, 1.1, 1.2])
    expect(await cluster.map(new Set([3, 1]), same).results()).toEqual([3, 1])
    expect(await cluster.map(letters(), same).results()).toEqual(['a', 'b', 'c'])
    for (const none of [[], range(3, 3), [].values()]) expect(await cluster.map(none, same).results()).toEqual([])
  })

  test('carries every kind of value there and back', async () => {
    deepStrictEqual(await cluster.map(AWKWARD_VALUES, (x) => x).results(), AWKWARD_VALUES)
    deepStrictEqual(await cluster.run(0, (_, ctx) => ctx.shared, { shared: AWKWARD_VALUES }), AWKWARD_VALUES)
  })

  test('pulls an endless iterator as needed, and closes it when the loop is left', async () => {
    let pulled = 0
    let closed
    const finished = new Promise((resolve) => {
      closed = resolve
    })
    function* naturals() {
      try {
        for (;;) yield pulled++
      } finally {
        closed()
      }
    }
    const job = cluster.map(naturals(), (n) => new Promise((resolve) => setTimeout(resolve, 5, n)))
    for await (const n of job) if (n === 20) break
    await finished
    expect(pulled).toBeLessThan(2000)
    expect((await job.info()).state).toBe('cancelled')
  })

  test('takes inputs that depend on earlier results', async () => {
    let answer
    async function* chain() {
      for (let n = 1; n < 100; ) {
        const next = new Promise((resolve) => {
          answer = resolve
        })
        yield n
        n = await next
      }
    }
    const seen = []
    for await (const n of cluster.map(chain(), (x) => x * 3)) answer(seen[seen.push(n) - 1])
    expect(seen).toEqual([3, 9, 27, 81, 243])
  })

  test('reports progress up to the end, with what tasks say of themselves', async () => {
    const seen = []
    const job = cluster.map(count(3), (n) => n).on('progress', (progress) => seen.push(progress))
    await job.results()
    expect(seen.at(-1)).toMatchObject({ done: 3, total: 3 })
    const slow = cluster.map([0], (_, ctx) => new Promise(() => ctx.progress(0.25)))
    expect(await emitted(slow, 'progress', ({ partial }) => partial > 0)).toMatchObject({ done: 0, partial: 0.25 })
    await slow.cancel()
  })

  test('seeds Math.random from the seed and the index', async () => {
    const draw = (seed) => cluster.map(range(0, 500), () => Math.random(), { seed }).results()
    const [first, again, other] = await Promise.all([draw(1), draw(1), draw(2)])
    expect(again).toEqual(first)
    expect(new Set([...first, ...other]).size).toBe(1000)
    expect(first.reduce((sum, x) => sum + x) / 500).toBeCloseTo(0.5, 1)
    expect(first[0]).toBe(0.5301305872495296)
  })

  test('fails a job with the error, its index and its place in this file', async () => {
    const job = cluster.map(count(2000), (n) => {
      if (n === 1234) throw new RangeError('too big')
      return n
    })
    const line = Number(/:(\d+):\d+\)?$/m.exec(new Error().stack)[1]) - 3
    const error = await job.results().catch((thrown) => thrown)
    expect(error).toBeInstanceOf(TaskError)
    expect(error).toMatchObject({ code: 'task-failed', index: 1234, message: 'Input 1234 failed: RangeError: too big' })
    expect(error.cause.name).toBe('RangeError')
    expect(error.stack).toContain(`jobs.test.ts:${line}:`)
  })

  test('collects errors in their places', async () => {
    const task = (n) => (n % 3 ? n : Promise.reject(`no ${n}`))
    const results = await cluster.map(count(3000), task, { onError: 'collect' }).results()
    const plain = results.map((value) => (value instanceof TaskError ? [value.index, value.cause.message] : value))
    expect(plain).toEqual(count(3000).map((n) => (n % 3 ? n : [n, `no ${n}`])))
  })

  test('tries a task that throws retries + 1 times', async () => {
    const lines = []
    const task = () => {
      console.log('try')
      throw new Error('again')
    }
    const job = cluster.map([0], task, { retries: 2 }).on('log', ({ text }) => lines.push(text))
    await expect(job.results()).rejects.toThrow('again')
    expect(lines).toEqual(['try', 'try', 'try'])
  })

  test('resumes an id, and refuses one with anything else under it', async () => {
    const id = `again-${kind}`
    const stamp = (n) => [n, Date.now(), performance.now()]
    const first = await cluster.map([1, 2], stamp, { id, shared: 1 }).results()
    expect(await cluster.map([1, 2].values(), stamp, { id, shared: 1 }).results()).toEqual(first)
    for (const [inputs, task, shared, words] of [
      [[1, 2], (n) => n, 1, 'a different task'],
      [[1, 2], stamp, 2, 'a different `shared`'],
      [[1, 3], stamp, 1, 'a different input 1'],
      [[1].values(), stamp, 1, 'a different number of inputs'],
      [[1, 2, 3].values(), stamp, 1, 'a different number of inputs'],
    ]) {
      const results = cluster.map(inputs, task, { id, shared }).results()
      await expect(results).rejects.toMatchObject({ code: 'conflict', message: expect.stringContaining(words) })
    }
    expect(await cluster.job(id).results()).toEqual(first)
  })

  test('cancels by method and by signal', async () => {
    const never = () => new Promise(() => {})
    const job = cluster.map(count(10), never)
    await job.cancel()
    await expect(job.results()).rejects.toMatchObject({ code: 'cancelled' })
    await expect(cluster.run(1, never, { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: 'cancelled' })
  })

  test('holds a job for a worker that matches `where`', async () => {
    expect(await cluster.run(1, (n) => n, { where: { kind: 'node', tags: ['fast'] } })).toBe(1)
    const job = cluster.map([1], (n) => n, { where: { tags: ['gpu'] } })
    expect((await job.info()).waiting).toContain('gpu')
    await job.delete()
    await expect(cluster.job(job.id).results()).rejects.toMatchObject({ code: 'not-found' })
  })

  test('passes on what an iterator throws, and names a value that cannot travel', async () => {
    function* broken() {
      yield 1
      throw new SyntaxError('bad row')
    }
    await expect(cluster.map(broken(), (n) => n).results()).rejects.toThrow(SyntaxError)
    await expect(cluster.map([1, { f() {} }], (n) => n).results()).rejects.toThrow('inputs[1].f is a function')
    await expect(cluster.run(1, () => [Symbol()])).rejects.toThrow('Input 0 failed: result[0] is a symbol')
    await expect(cluster.run(1, (n) => n, { shared: { re: /x/ } })).rejects.toThrow(
      'shared.re is an instance of RegExp',
    )
  })

  test('names a wrong option, and lists its workers', async () => {
    expect(() => cluster.map([], (n) => n, { timeout: 5 })).toThrow(/timeout is not known.*timeoutMs/)
    expect(() => cluster.map([], (n) => n, { retries: -1 })).toThrow(
      'retries must be a whole number from 0 to 100, not -1',
    )
    expect(() => cluster.map(5, (n) => n)).toThrow('use run()')
    expect(await cluster.workers()).toMatchObject([
      { id: worker.id, name: 'helper', kind: 'node', transport: 'webrtc', slots: 2 },
    ])
  })
})

test('a job waits for workers, and a cancelled id goes on where it stopped', async () => {
  const master = await startMaster()
  const task = (n, { shared }) => n + shared
  const job = master.map(count(5), task, { id: 'later', shared: 10 })
  expect(await emitted(job, 'progress')).toMatchObject({ done: 0, waiting: 'Waiting for workers.' })
  await job.cancel()
  const again = master.map(count(5), task, { id: 'later', shared: 10 })
  await startWorker(master)
  expect(await again.results()).toEqual([10, 11, 12, 13, 14])
})

test('closing the master settles its readers', async () => {
  const master = await startMaster()
  const remote = await connect(master.dashboardUrl)
  const jobs = [master, remote].map((cluster) => cluster.map([1], (n) => n))
  const endings = jobs.map((job) => job.results().catch(({ code }) => code))
  await Promise.all(jobs.map((job) => job.detach()))
  await master.close()
  expect(await Promise.all(endings)).toEqual(['closed', 'closed'])
  await remote.close()
})

test('a worker may fetch only the assets of work that it was given', async () => {
  const master = await startMaster()
  let given
  const batch = new Promise((resolve) => {
    given = resolve
  })
  const insider = await puppet(master, given, { tags: ['in'] })
  const outsider = await puppet(master)
  master.map([1], (n) => n, { shared: 'private', where: { tags: ['in'] } })
  const { job, task } = await batch
  expect(Buffer.from((await insider.request('asset', { job, hash: task.shared })).body).toString()).toContain('private')
  await expect(outsider.request('asset', { job, hash: task.shared })).rejects.toMatchObject({ code: 'not-found' })
})

test('a busy reader lets the event loop run, and inputs are taken as they were at the call', async () => {
  const master = await startMaster()
  await startWorker(master)
  const input = { n: 1 }
  const job = master.map([input, ...count(300)], (x) => x.n)
  input.n = 2
  expect((await job.results())[0]).toBe(1)
  const turns = new Set()
  let turn = 0
  const timer = setInterval(() => turn++)
  for await (const _ of job) for (const untilMs = Date.now() + 2; Date.now() < untilMs; ) turns.add(turn)
  clearInterval(timer)
  expect(turns.size).toBeGreaterThan(5)
})
