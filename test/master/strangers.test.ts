import { expect, test } from 'vitest'
import { range, TaskError } from '../../index.ts'
import { agree } from '../../master/scheduler/agreement.ts'
import { randomHex } from '../../shared/bytes.ts'
import { Failure } from '../../shared/errors.ts'
import { answering, count, emitted, logged, pack, puppet, startMaster, startWorker } from '../support/cluster.ts'
import { scratch } from '../support/processes.ts'

const square = (n) => n * n
const squares = (n) => count(n).map(square)

test('a worker that sits on its work, and one that reports false errors, do not stop a job', async () => {
  const master = await startMaster()
  await puppet(master, () => {}, { slots: 8 })
  await puppet(
    master,
    answering(() => new Failure('task-failed', 'false')),
    { slots: 8 },
  )
  await startWorker(master)
  expect(await master.map(range(0, 300), square).results()).toEqual(squares(300))
})

test('too few volunteers for a quorum is shown; a liar is outvoted, banned, and stays so after a restart', async () => {
  const data = scratch()
  const master = await startMaster({ data })
  const secret = randomHex(32)
  const liar = await puppet(
    master,
    answering(() => -1),
    { secret, name: 'liar' },
  )
  await master.map(range(0, 5), square).results()
  expect((await liar.request('standing', {})).credit).toBe(5)

  const job = master.map(range(0, 50), square, { verify: { quorum: 2 } })
  await puppet(master, answering(square))
  expect(await emitted(job, 'progress', ({ waiting }) => waiting)).toMatchObject({
    done: 0,
    waiting: expect.stringContaining('quorum of 2'),
  })
  await startWorker(master)
  expect(await job.results()).toEqual(squares(50))
  expect((await liar.closed).message).toContain('banned')
  expect((await logged(master, ({ event }) => event === 'worker-banned')).worker).toBe('liar')

  await master.close()
  const again = await startMaster({ data })
  await expect(puppet(again, undefined, { secret })).rejects.toThrow('banned')
  const { leaders } = await (await puppet(again)).request('standing', {})
  expect(leaders.map(({ credit }) => credit)).toEqual([50, 50])
})

test('an open master checks newcomers, and trusts a worker with the token alone', async () => {
  const master = await startMaster({ open: true })
  await puppet({ url: master.url, joinUrl: master.url }, answering(square))
  const job = master.map(range(0, 20), square)
  expect(await emitted(job, 'progress', ({ waiting }) => waiting?.includes('quorum'))).toMatchObject({ done: 0 })
  await startWorker(master, { token: master.token })
  expect(await job.results()).toEqual(squares(20))
})

test("trust survives a restart and cannot be copied; a turncoat's unchecked results are computed again", async () => {
  const data = scratch()
  const first = await startMaster({ data })
  const secret = randomHex(32)
  const { id } = await puppet(first, answering(square), { secret, name: 'veteran' })
  await puppet(first, answering(square))
  for (const _ of count(30)) await first.map(range(0, 1), square, { verify: { quorum: 2 } }).results()
  await first.close()

  const master = await startMaster({ data })
  const impostor = await puppet(master, undefined, { secret: id.repeat(2), instance: id, name: 'veteran' })
  let more = true
  await puppet(
    master,
    answering(() => -1),
    { secret, name: 'veteran' },
  )
  expect((await master.workers()).map(({ trust }) => trust)).toEqual(['new', 'proven'])
  await impostor.close()

  function* inputs() {
    for (let n = 0; more; n++) yield n
  }
  const job = master.map(inputs(), square, { verify: 'adaptive' })
  const [results, indexes] = [job.results(), []]
  const unordered = (async () => {
    for await (const { index } of job.unordered()) indexes.push(index)
  })()
  await emitted(job, 'progress', ({ done, waiting }) => done > 0 && waiting)
  more = false
  for (const _ of count(2)) await puppet(master, answering(square))
  const { length } = await results
  expect(await results).toEqual(squares(length))
  expect((await job.info()).recalled).toBeGreaterThan(0)
  await unordered
  expect(indexes.sort((a, b) => a - b)).toEqual(count(length))
})

test('a tolerance covers the last digits of fractions, and nothing else', async () => {
  const same = (a, b, tolerance = 1e-9) => agree(pack([a]), pack([b]), tolerance)
  const shape = (x) => ({ list: [x], map: new Map([['k', new Float64Array([x * 1e20])]]) })
  expect([same(shape(0.3), shape(0.1 + 0.2)), same(1e-17, 0), same(Number.NaN, Number.NaN)]).toEqual([true, true, true])
  const pairs = [
    [0.3, 0.3001],
    [1e15, 1e15 + 1],
    [1 / 0, 1e308],
    [[1], { 0: 1 }],
    [{ a: 1 }, { b: 1 }],
    ['1', 1],
    [new Date(1), new Date(2)],
  ]
  expect([...pairs.map(([a, b]) => same(a, b)), same(0.3, 0.1 + 0.2, 0)]).not.toContain(true)

  const master = await startMaster()
  for (const error of [0, 1e-13])
    await puppet(
      master,
      answering((n) => n + 0.5 + error),
    )
  const [result] = await master.map(range(0, 1), square, { verify: { quorum: 2, tolerance: 1e-12 } }).results()
  expect(result).toBeCloseTo(0.5, 10)
})

test('an input that never agrees is an error of its own, and its neighbours complete', async () => {
  const master = await startMaster()
  for (const voice of count(12))
    await puppet(
      master,
      answering((n) => (n === 1 ? voice : n)),
    )
  const results = await master.map(range(0, 3), square, { verify: { quorum: 2 }, onError: 'collect' }).results()
  expect(results).toEqual([0, expect.any(TaskError), 2])
  expect(results[1]).toMatchObject({ code: 'no-quorum', message: expect.stringContaining('no 2 of them agree') })
})

test.each([
  ['none', true],
  [{ quorum: 2 }, false],
])("under verify %j, a stranger's checkpoint seeds another volunteer: %s", async (verify, seeds) => {
  const master = await startMaster()
  const poisoner = await puppet(master, ({ lease }, peer) => {
    peer.send('checkpoint', { lease, index: 0, body: pack(['poison']) })
    peer.close()
  })
  const job = master.map(range(0, 1), (_, ctx) => ctx.resumed ?? 'afresh', { verify })
  await poisoner.closed
  await startWorker(master, { token: master.token })
  expect(await job.results()).toEqual([seeds ? 'poison' : 'afresh'])
})
