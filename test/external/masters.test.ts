import pg from 'pg'
import { expect, test } from 'vitest'
import { connect, range, serveMaster } from '../../index.ts'
import { pressStart, useBrowser } from '../support/browser.ts'
import {
  answering,
  count,
  emitted,
  failure,
  logged,
  puppet,
  startMaster,
  startNode,
  startWorker,
} from '../support/cluster.ts'
import { postgres } from '../support/engines.ts'
import { eventually, masterProcess, scratch } from '../support/processes.ts'

const open = useBrowser()
const slowSquare = (n) => {
  for (const until = Date.now() + 5; Date.now() < until; );
  return n * n
}
const squares = (n) => count(n).map((each) => each * each)

async function twoMasters() {
  const database = await postgres()
  return [...(await Promise.all(count(2).map(() => startMaster({ data: database.url })))), database]
}

/** What the database holds of results, which must be each input's exactly once. */
const stored = async (database) => (await database.query('SELECT sum(count)::int AS n FROM results'))[0].n

test('masters that start together migrate once, and share secrets, jobs, logs and credit', async () => {
  const [a, b, database] = await twoMasters()
  expect([a.token, a.joinUrl.split('#')[1]]).toEqual([b.token, b.joinUrl.split('#')[1]])
  await startWorker(b, { identity: 'i'.repeat(32) })
  const job = a.map(count(3), (n) => console.log(`saw ${n}`) ?? n + 1, { id: 'one' })
  const line = emitted(job, 'log', ({ text }) => text === 'saw 0')
  expect(await job.results()).toEqual([1, 2, 3])
  await line
  expect(await b.job('one').results()).toEqual([1, 2, 3])
  expect(
    (await (await puppet(a, undefined, { secret: 'i'.repeat(32), slots: 0 })).request('standing', {})).credit,
  ).toBe(3)

  await startWorker(a)
  expect(await b.map(count(600), slowSquare).results()).toEqual(squares(600))
  expect((await a.workers()).filter(({ done }) => done > 50)).toHaveLength(2)
  expect(await stored(database)).toBe(603)

  const flaky = (n, { index }) => (index === 1 && n.fail ? Promise.reject(new Error('no')) : n)
  await expect(a.map([{}, { fail: true }], flaky, { id: 'two' }).results()).rejects.toThrow('Input 1 failed')
  await eventually(async () => expect((await b.job('two').info()).state).toBe('failed'))
  expect(await b.map([{}, { fail: true }], flaky, { id: 'two', onError: 'collect' }).results()).toHaveLength(2)
  await a.job('two').delete()
  await expect(b.job('two').info()).rejects.toMatchObject({ code: 'not-found' })
  const link = await a.rotateJoinKey()
  await eventually(() => expect(b.joinUrl.split('#')[1]).toBe(link.split('#')[1]))
})

test("a call reaches another master's node, and a deployment another master's volunteers", async () => {
  const [a, b] = await twoMasters()
  const node = await startNode(b, {
    Arith: { Mul: ({ A, B }) => A * B, Fail: () => Promise.reject(new RangeError('no')) },
  })
  await eventually(async () => expect(await a.call('Arith.Mul', { A: 6, B: 7 })).toBe(42))
  await expect(a.call('Arith.Fail')).rejects.toMatchObject({ code: 'service-failed' })
  await startWorker(b)
  await a.deploy('Text', `${scratch({ 'text.js': 'export const upper = (s) => s.toUpperCase()' })}/text.js`)
  await eventually(async () => expect(await a.call('Text.upper', 'x')).toBe('X'))
  await node.close()
  await eventually(async () => expect((await a.services()).map(({ name }) => name)).toEqual(['Text']))
})

test('when a master is killed, its worker, tab and script move over, and nothing is lost', async () => {
  const database = await postgres()
  const survivor = await startMaster({ data: database.url })
  const doomed = await masterProcess(['--data', database.url])
  await startWorker(doomed)
  await pressStart(await open(doomed.joinUrl))
  await using script = await connect(doomed.url, { token: doomed.token })
  const job = script.map(count(1500), slowSquare)
  const results = job.results()
  await emitted(job, 'progress', ({ done }) => done > 200)
  await doomed.kill()
  expect(await results).toEqual(squares(1500))
  expect(await stored(database)).toBe(1500)
  await eventually(async () =>
    expect((await survivor.workers()).map(({ kind }) => kind).sort()).toEqual(['browser', 'node']),
  )
})

test('a master that wakes after its lease has run out commits nothing twice', async () => {
  const database = await postgres()
  const other = await startMaster({ data: database.url })
  const sleeper = await masterProcess(['--data', database.url])
  const batches = []
  const late = await puppet(sleeper, (batch) => batches.push(batch))
  const job = other.map(range(0, 20), (n) => n, { id: 'job' })
  await job.detach()
  await eventually(() => expect(batches).not.toEqual([]))
  sleeper.child.kill('SIGSTOP')
  // These wait in the socket, and are the first thing that the master sees when it wakes.
  for (const batch of batches) answering(() => 'stale')(batch, late)
  // The last input is held back, so that the job is still running then.
  const held = []
  const honest = await puppet(
    other,
    (batch, peer) =>
      batch.start === 19
        ? held.push(batch)
        : answering((n) => n)({ ...batch, count: Math.min(batch.count, 19 - batch.start) }, peer),
    { slots: 4 },
  )
  await emitted(other.job('job'), 'progress', ({ done }) => done === 19)
  sleeper.child.kill('SIGCONT')
  await logged(other, ({ event }) => event === 'worker-left')
  honest.handlers.batch = (batch) => answering((n) => n)(batch, honest)
  for (const batch of held) honest.handlers.batch(batch)
  expect(await other.job('job').results()).toEqual(count(20))
  expect([await stored(database), sleeper.status]).toEqual([20, undefined])
})

test('a crash and restart of the database is ridden out', async () => {
  const [a, b, database] = await twoMasters()
  await Promise.all([startWorker(a), startWorker(b)])
  const job = a.map(count(1000), slowSquare)
  const results = job.results()
  await emitted(job, 'progress', ({ done }) => done > 100)
  await database.down()
  await database.up()
  expect(await results).toEqual(squares(1000))
  expect(await stored(database)).toBe(1000)
})

test('a liar that one master catches is banned by all', async () => {
  const [a, b] = await twoMasters()
  const secret = 'l'.repeat(32)
  const elsewhere = await puppet(b, undefined, { secret, slots: 0 })
  await puppet(
    a,
    answering(() => 'lie'),
    { secret },
  )
  await Promise.all(
    count(2).map(() =>
      puppet(
        a,
        answering((n) => n),
      ),
    ),
  )
  expect(await b.map(range(0, 30), (n) => n, { verify: { quorum: 2 } }).results()).toEqual(count(30))
  expect(await elsewhere.closed).toMatchObject(failure('unauthorized', /banned/))
})

test('volunteers that are too few for a quorum at each master come together at one', async () => {
  const [a, b] = await twoMasters()
  await Promise.all([startWorker(a), startWorker(b)])
  expect(await a.map(count(5), (n) => n, { verify: { quorum: 2 } }).results()).toEqual(count(5))
})

test("a writer that stalls while it holds the database's lock is put out", async () => {
  const database = await postgres()
  const master = await startMaster({ data: database.url })
  const stalled = new pg.Client(database.url).on('error', () => {})
  await stalled.connect()
  await stalled.query("BEGIN; SELECT pg_advisory_xact_lock(hashtext('manyhands'), hashtext(current_schema()))")
  expect(await master.lock('a', () => 'written')).toBe('written')
  await expect(master.master.request('undeploy', { name: '\0' })).rejects.toMatchObject({ code: 'unknown-service' })
  await expect(serveMaster({ data: 'postgres://me:hun/ter2@127.0.0.1:9/db' })).rejects.toThrow(
    /^The password in .* %2F/,
  )
})

test.each([
  ['PostgreSQL', { data: 'postgres://me:hunter2@127.0.0.1:9/db' }],
  ['etcd', { coordination: 'etcd://me:hunter2@127.0.0.1:19' }],
  ['Redis', { coordination: 'redis://:hunter2@127.0.0.1:9' }],
  ['NATS', { events: 'nats://me:hunter2@127.0.0.1:9' }],
])('%s, when it is not there, is named without its password', async (system, options) => {
  const error = await serveMaster({ port: 0, ...options }).catch((thrown) => thrown)
  expect(error).toMatchObject(failure('unreachable', new RegExp(`${system} at \\w+://127.0.0.1`)))
  expect(error.stack).not.toContain('hunter2')
})
