import pg from 'pg'
import { expect, onTestFinished, test } from 'vitest'
import { openStore } from '../../master/store/open.ts'
import { failure } from '../support/cluster.ts'
import { postgres } from '../support/engines.ts'
import { eventually } from '../support/processes.ts'
import { storeSuite } from '../support/store-suite.ts'

async function open(database) {
  const store = await openStore((database ?? (await postgres())).url, () => {})
  onTestFinished(() => store.close())
  return store
}

storeSuite(open)

test('results are taken only from the master that holds their claim, and only once', async () => {
  const store = await open()
  const { key } = await store.createJob({ id: 'a', task: { range: {} } }, 10, new Map())
  const commit = async (master, start, count) =>
    (
      await store.addResults(key, {
        master,
        chunks: [{ start, count, bytes: 1 }],
        body: Uint8Array.of(0),
        failures: 0,
        credits: [],
      })
    )?.done
  for (const id of 'ab') await store.renewMaster({ id }, 60_000)
  expect(await store.claim(key, 'a', 6)).toMatchObject([{ start: 0, count: 6 }])
  expect(await store.claim(key, 'b', 99)).toMatchObject([{ start: 6, count: 4 }])
  expect([await commit('a', 2, 2), await commit('a', 2, 2), await commit('a', 5, 2)]).toEqual([2, undefined, undefined])
  await store.renewMaster({ id: 'a' }, 0)
  expect(await store.claim(key, 'b', 99)).toMatchObject([
    { start: 0, count: 2 },
    { start: 4, count: 2 },
  ])
  expect([await commit('a', 0, 2), await commit('b', 0, 2), await commit('b', 4, 6)]).toEqual([undefined, 4, 10])
})

test('a commit of results waits for no other, and a reader in order of arrival misses none that was overtaken', async () => {
  const database = await postgres()
  const [a, b] = [await open(database), await open(database)]
  const keys = []
  for (const id of 'xy') keys.push((await a.createJob({ id, task: { range: {} } }, 10, new Map())).key)
  for (const id of 'ab') await a.renewMaster({ id }, 60_000)
  for (const key of keys) for (const id of 'ab') await a.claim(key, id, 5)
  const commit = (store, master, key, start) =>
    store.addResults(key, {
      master,
      chunks: [{ start, count: 1, bytes: 1 }],
      body: Uint8Array.of(0),
      failures: 0,
      credits: [],
    })
  const arrived = async () => (await b.resultsAfter(keys[0], 0, 1000)).map(({ start }) => start)

  // The first commit is held after it has drawn its number, by a row that it must wait for. So is the common lock.
  const holder = new pg.Client(database.url).on('error', () => {})
  await holder.connect()
  await holder.query(`BEGIN; INSERT INTO tallies VALUES (${keys[0]}, 'a', 0, 0, 0);
    SELECT pg_advisory_xact_lock(hashtext('manyhands'), hashtext(current_schema()))`)
  const held = commit(a, 'a', keys[0], 0)
  await eventually(async () =>
    expect(
      await database.query("SELECT 1 FROM pg_locks WHERE locktype = 'transactionid' AND NOT granted"),
    ).toHaveLength(1),
  )
  expect(await Promise.all([commit(b, 'b', keys[0], 5), commit(a, 'a', keys[1], 0)])).toMatchObject([
    { done: 1 },
    { done: 1 },
  ])
  expect(await arrived()).toEqual([])
  await holder.query('ROLLBACK')
  await holder.end()
  expect([(await held).done, await arrived()]).toEqual([2, [0, 5]])
})

test('a database of a newer format is refused', async () => {
  const database = await postgres()
  await open(database)
  await database.query('INSERT INTO manyhands_format VALUES (99)')
  await expect(open(database)).rejects.toMatchObject(failure('store', /format version.*Upgrade/))
})
