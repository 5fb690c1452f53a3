import { randomBytes } from 'node:crypto'
import { expect, test } from 'vitest'
import { LIMITS } from '../../shared/limits.ts'

const bytes = (...values) => Uint8Array.from(values)
const plain = (chunks) => chunks.map(({ start, count, body }) => [start, count, [...body]])
const definition = (id) => ({ id, name: 'näme', task: { code: 'c' }, map: 'm', assetBytes: 1, policy: {} })
const results = (start, count, { uncheckedFrom, failures = 0 }) => ({
  chunks: [{ start, count, bytes: 1, uncheckedFrom }],
  body: bytes(start),
  failures,
  credits: [],
})

/** What every store must do. `open` gives an empty one, and closes it when the test ends. */
export function storeSuite(open) {
  test('a large asset comes back whole, and stays while any job has it', async () => {
    const store = await open()
    const assets = new Map([['c', randomBytes(2 * 2 ** 20 + 1)]])
    const jobs = [await store.createJob(definition('a'), 1, assets), await store.createJob(definition('b'), 1, assets)]
    await store.deleteJob(jobs[0].key)
    expect(assets.get('c').equals(await store.readAsset('c'))).toBe(true)
    await store.deleteJob(jobs[1].key)
    expect(await store.readAsset('c')).toBeUndefined()
  })

  test('uploaded blocks stay while they are reserved or owned, by a job or by a deployment', async () => {
    const store = await open()
    const many = Array.from({ length: 300 }, (_, i) => `h${i}`)
    await store.addAssets(new Map(many.map((hash) => [hash, bytes(1)])))
    expect(await store.reserveAssets(['absent', ...many])).toEqual(['absent'])
    const { key } = await store.createJob(definition('a'), 1, new Map(), many)
    await store.saveDeployment({ name: 'D', methods: [], code: 'c', files: 'h1', edition: 2 }, bytes(1), ['h1'])
    expect(await store.listDeployments()).toMatchObject([{ files: 'h1', edition: 2 }])
    await store.addAssets(new Map([['unowned', bytes(1)]]))
    const kept = async () => Promise.all(['h1', 'h299', 'unowned'].map(async (hash) => !!(await store.readAsset(hash))))
    await store.deleteJob((await store.createJob(definition('b'), 1, new Map(), ['unowned'])).key)
    await store.sweepAssets(Date.now())
    expect(await kept()).toEqual([true, true, true])
    await store.sweepAssets(Date.now() + 2 * LIMITS.reservationMs)
    expect(await kept()).toEqual([true, true, false])
    await store.deleteJob(key)
    expect(await kept()).toEqual([true, false, false])
    await store.deleteDeployment('D')
    expect(await kept()).toEqual([false, false, false])
  })

  test('a job keeps its inputs, results, checkpoints and assets, until it is deleted', async () => {
    const store = await open()
    const { key } = await store.createJob(definition('a'), undefined, new Map([['c', bytes(0, 255)]]))
    expect(await store.createJob(definition('a'), 1, new Map())).toBeUndefined()
    expect(await store.addInputs(key, { start: 0, count: 6, body: bytes(1) }, true)).toMatchObject({ fed: 6, total: 6 })
    expect(await store.addInputs(key, { start: 0, count: 6, body: bytes(2) }, true)).toBeUndefined()
    expect(plain([await store.readInputs(key, 5)])).toEqual([[0, 6, [1]]])
    await store.saveCheckpoint(key, { start: 0, count: 2 }, { index: 1, body: bytes(9) })
    expect(await store.readCheckpoint(key, { start: 0, count: 6 })).toMatchObject({ index: 1, author: undefined })
    await store.addResults(key, results(4, 2, { uncheckedFrom: 'v' }))
    expect(await store.addResults(key, results(0, 2, { failures: 1 }))).toMatchObject({ done: 4, failed: 1 })
    expect(await store.readCheckpoint(key, { start: 0, count: 6 })).toBeUndefined()
    expect(plain(await store.resultsFrom(key, 1, 100))).toEqual([[0, 2, [0]]])
    expect(plain(await store.resultsAfter(key, 0, 1))).toEqual([[4, 2, [4]]])
    expect(await store.recallResults(key, 'v')).toMatchObject({
      spans: [{ start: 4, count: 2 }],
      record: { done: 2, recalled: 2 },
    })
    expect(await store.layout(key)).toEqual({
      inputs: [{ start: 0, count: 6, bytes: 1 }],
      results: [{ start: 0, count: 2 }],
    })
    const end = async (state) => (await store.endJob(key, { state, endedAt: 5 })).first
    expect([await end('done'), await end('cancelled'), await end('failed')]).toEqual([false, true, false])
    expect([await store.jobsEndedBefore(6), await store.listJobs(0)]).toEqual([['a'], []])
    expect(await store.resumeJob(key, definition('a'))).toMatchObject({
      state: 'running',
      name: 'näme',
      endedAt: undefined,
    })
    expect([...(await store.readAsset('c'))]).toEqual([0, 255])
    await store.deleteJob(key)
    expect([await store.findJob('a'), await store.readAsset('c')]).toEqual([undefined, undefined])
  })

  test('settings, volunteers, deployments, logs and streams are kept', async () => {
    const store = await open()
    expect([await store.setting('s', '1'), await store.setting('s', '2')]).toEqual(['1', '1'])
    await store.saveSetting('s', '3')
    expect(await store.setting('s', '4')).toBe('3')
    await Promise.all([store.saveVolunteer('v', 'V'), store.saveStreak('v', 7), store.trimVolunteers()])
    expect(await store.findVolunteer('v')).toEqual({
      id: 'v',
      name: 'V',
      credit: 0,
      workMs: 0,
      streak: 7,
      banned: false,
    })
    await store.setBanned('v', true)
    expect(await store.bannedVolunteers(5)).toMatchObject([{ id: 'v', streak: 0, banned: true }])
    for (const code of 'ab') await store.saveDeployment({ name: 'D', methods: ['m'], code }, bytes(1))
    expect(await store.listDeployments()).toMatchObject([{ name: 'D', methods: ['m'], code: 'b' }])
    expect([await store.deleteDeployment('D'), await store.deleteDeployment('D')]).toEqual([true, false])
    for (const job of ['x', undefined, 'x']) await store.addLog({ at: 1, level: 'info', text: '\0', job })
    expect((await store.readLogs(await store.logCursor(2), 9)).lines).toHaveLength(2)
    expect((await store.readLogs(await store.logCursor(1, 'x'), 9, 'x')).lines).toMatchObject([{ text: '\0' }])
    for (const topic of 'aba') await store.addEntry('messages', topic, bytes(1))
    expect((await store.readEntries('messages', 0, 'a')).map(({ seq }) => seq)).toEqual([1, 3])
    expect([await store.streamEnd('messages'), await store.streamEnd('events')]).toEqual([3, 0])
  })

  test('a lock has one holder until its lease ends', async () => {
    const store = await open()
    const fence = await store.acquire('l', 'a', 60_000)
    await store.release('l', 'b')
    expect([await store.acquire('l', 'b', 60_000), await store.renew('l', 'b', 60_000)]).toEqual([undefined, false])
    expect([await store.renew('l', 'a', 0), await store.renew('l', 'a', 60_000)]).toEqual([true, false])
    expect(await store.acquire('l', 'b', 60_000)).toBeGreaterThan(fence)
  })
}
