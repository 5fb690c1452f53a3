import { expect, onTestFinished, test } from 'vitest'
import { openStore } from '../../master/store/open.ts'
import { failure } from '../support/cluster.ts'
import { postgres } from '../support/engines.ts'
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

test('a database of a newer format is refused', async () => {
  const database = await postgres()
  await open(database)
  await database.query('INSERT INTO manyhands_format VALUES (99)')
  await expect(open(database)).rejects.toMatchObject(failure('store', /format version.*Upgrade/))
})
