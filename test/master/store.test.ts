import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import Libsql from 'libsql'
import { expect, onTestFinished, test } from 'vitest'
import { connect, range, serveMaster } from '../../index.ts'
import { MIGRATIONS } from '../../master/store/schema.ts'
import { SqliteDatabase } from '../../master/store/sqlite-database.ts'
import { openSqliteStore } from '../../master/store/thread-store.ts'
import { answering, count, puppet, startMaster, startWorker } from '../support/cluster.ts'
import { CLI, eventually, masterProcess, ROOT, scratch, start } from '../support/processes.ts'
import { storeSuite } from '../support/store-suite.ts'

const storeOf = (version) => gunzipSync(readFileSync(join(ROOT, `test/fixtures/store-v${version}.db.gz`)))
const VERSION_1 = storeOf(1)
const refusal = (words) => ({ code: 'store', message: expect.stringMatching(words) })

storeSuite(async () => {
  const store = await openSqliteStore()
  onTestFinished(() => store.close())
  return store
})

test('a store of version 1 opens whole, and its unfinished job goes on', async () => {
  const master = await startMaster({ data: scratch({ 'store.db': VERSION_1 }), keepJobsMs: Number.POSITIVE_INFINITY })
  const [one, two, three, error] = await master.job('finished').results()
  expect([one, two, three, error.message]).toEqual([
    [1n],
    ['two'],
    [new Map([[3, new Date(3)]])],
    'Input 3 failed: RangeError: none',
  ])
  const veteran = await puppet(master, undefined, { secret: 'f'.repeat(32), slots: 0 })
  expect((await veteran.request('standing', {})).credit).toBe(4)
  await startWorker(master)
  const results = await master.job('unfinished').results()
  expect(results.map(([n, resumed]) => [n, resumed])).toEqual([
    [10, undefined],
    [20, 'halfway'],
    [30, undefined],
  ])
})

test('a store of version 4 opens whole: secrets, results, credit, a deployment, events and a large `shared`', async () => {
  const master = await startMaster({ data: scratch({ 'store.db': storeOf(4) }), keepJobsMs: Number.POSITIVE_INFINITY })
  expect([master.token.slice(0, 8), new URL(master.joinUrl).hash.slice(5, 13)]).toEqual(['dd8bca1f', '626c46b9'])
  const [one, two, three, error] = await master.job('finished').results()
  expect([one, two, three, error.index]).toEqual([[1n], ['two'], [new Map([[3, new Date(3)]])], 3])
  const veteran = await puppet(master, undefined, { secret: 'f'.repeat(32), slots: 0 })
  expect((await veteran.request('standing', {})).credit).toBe(3)
  expect((await master.events({ from: 0 }).next()).value).toMatchObject({ seq: 1, text: 'Numbers is deployed.' })
  expect(await master.lock('turn', ({ fence }) => fence)).toBeGreaterThan(1)
  await startWorker(master)
  expect(await master.job('unfinished').results()).toEqual([1, 2, 3])
  expect(await master.call('Numbers.Double', 21)).toBe(42)
})

test('a store of version 5 opens whole: files of a job and of a deployment, errors, and what a task threw', async () => {
  const master = await startMaster({ data: scratch({ 'store.db': storeOf(5) }), keepJobsMs: Number.POSITIVE_INFINITY })
  const [value, { cause }] = await master.job('errors').results()
  expect([value instanceof RangeError, value.n, cause.n]).toEqual([true, 0, 1])
  await expect(master.job('failed').results()).rejects.toMatchObject({ cause: { code: 7, cause: { message: 'why' } } })
  await startWorker(master)
  expect([await master.job('unfinished').results(), await master.call('Words.Get')]).toEqual([[4, 2 ** 20 + 3], 'kept'])
})

test('a store of version 6 opens whole: the work that a volunteer has done', async () => {
  const master = await startMaster({ data: scratch({ 'store.db': storeOf(6) }) })
  const veteran = await puppet(master, undefined, { secret: 'f'.repeat(32), slots: 0 })
  expect(await veteran.request('standing', {})).toMatchObject({ credit: 2, workMs: 609 })
})

test('the present format has a stored sample, for later ones to open', () => {
  const folder = scratch({ 'store.db': storeOf(MIGRATIONS.length) })
  expect(new Libsql(join(folder, 'store.db')).prepare('PRAGMA user_version').all()).toEqual([
    { user_version: MIGRATIONS.length },
  ])
})

test('a migration is applied once, and one that fails changes nothing', async () => {
  const next = [...MIGRATIONS, 'ALTER TABLE jobs ADD COLUMN added TEXT']
  const database = new SqliteDatabase((file) => new Libsql(file), scratch({ 'store.db': VERSION_1 }), true, next)
  expect(await database.all('SELECT id, added FROM jobs ORDER BY id')).toEqual([
    { id: 'finished', added: null },
    { id: 'unfinished', added: null },
  ])
  expect(await database.all('PRAGMA user_version')).toEqual([{ user_version: next.length }])
  const folder = scratch({ 'store.db': VERSION_1 })
  expect(() => new SqliteDatabase((file) => new Libsql(file), folder, true, [...next, 'NOT SQL'])).toThrow(
    'syntax error',
  )
  const copy = new Libsql(
    join(
      scratch(Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]))),
      'store.db',
    ),
  )
  expect(copy.prepare('PRAGMA user_version').all()).toEqual([{ user_version: 1 }])
})

test.each([
  ['a newer version', (bytes) => bytes.fill(99, 63, 64), /format version 99.*Upgrade/],
  ['a damaged page', (bytes) => bytes.fill(7, 4096, 12_288), /is damaged.*left as it is/],
  ['a file cut short', (bytes) => bytes.subarray(0, 10_000), /is damaged/],
  ['another kind of file', () => Buffer.from('my notes\n'.repeat(100)), /is damaged, or is not a manyhands store/],
])('%s is refused, and left as it was', async (_, spoil, words) => {
  const bytes = spoil(Buffer.from(VERSION_1))
  const data = scratch({ 'store.db': bytes })
  await expect(serveMaster({ port: 0, data })).rejects.toMatchObject(refusal(words))
  expect(readFileSync(join(data, 'store.db')).equals(bytes)).toBe(true)
})

test('a second master on a folder is refused, in this process and in another, and only the owner can read the store', async () => {
  const data = join(scratch(), 'new')
  const master = await startMaster({ data })
  await expect(serveMaster({ port: 0, data })).rejects.toMatchObject(refusal(/in use by another master.*--data/))
  await expect(masterProcess(['--data', data])).rejects.toThrow('in use by another master')
  await puppet(
    master,
    answering((n) => n),
  )
  expect(await master.map(range(0, 3), (n) => n).results()).toEqual([0, 1, 2])
  expect(
    [data, ...readdirSync(data).map((name) => join(data, name))].filter((path) => statSync(path).mode & 0o077),
  ).toEqual([])
})

test('a full disk halts the job with a clear error, and loses nothing', async () => {
  const data = scratch()
  // A limit on file size makes writes fail as a full disk does, and needs no privileges.
  const cramped = start('sh', [
    '-c',
    'ulimit -f 4000; exec "$@"',
    'sh',
    process.execPath,
    CLI,
    'master',
    '--port',
    '0',
    '--data',
    data,
  ])
  const [, joinUrl, dashboardUrl] = await cramped.says(/Join link +(\S+)\s+Dashboard +(\S+)\n/)
  const page = (n) => `${n}`.repeat(20_000)
  const onePerBatch = (batch, peer) => answering(page)({ ...batch, count: 1 }, peer)
  await puppet({ url: joinUrl, joinUrl }, onePerBatch)
  await using cluster = await connect(dashboardUrl)
  await expect(cluster.map(range(0, 200), page, { id: 'big' }).results()).rejects.toMatchObject(
    refusal(/disk is full.*Free some space/),
  )
  const { done } = await cluster.jobs().then(([job]) => job)
  await cramped.kill()

  const master = await startMaster({ data })
  expect((await master.job('big').info()).done).toBe(done)
  await puppet(master, onePerBatch)
  expect(await master.job('big').results()).toEqual(count(200).map(page))
})

test.each([
  ['a new store', {}],
  ['a released store', { 'store.db': storeOf(4) }],
])('deleting a job gives the space of %s back', async (_, files) => {
  const data = scratch(files)
  const master = await startMaster({ data, keepJobsMs: Number.POSITIVE_INFINITY })
  const megabytes = () => readdirSync(data).reduce((sum, name) => sum + statSync(join(data, name)).size, 0) / 2 ** 20
  const submit = (id, n) =>
    master.map(count(n).fill(new Uint8Array(2 ** 20).fill(n)), (bytes) => bytes[0], { id }).detach()
  await submit('large', 30)
  await submit('small', 2)
  expect(megabytes()).toBeGreaterThan(32)
  await master.job('large').cancel()
  await master.job('large').delete()
  expect(megabytes()).toBeLessThan(10)
  await startWorker(master)
  expect(await master.job('small').results()).toEqual([2, 2])
})

test('ended jobs expire, and running ones do not', async () => {
  const master = await startMaster({ keepJobsMs: 300 })
  await master.map([], (n) => n, { id: 'ended' }).results()
  await master.map([1], (n) => n, { id: 'running' }).detach()
  await eventually(async () => expect((await master.jobs()).map(({ id }) => id)).toEqual(['running']))
})
