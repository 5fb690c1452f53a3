import { randomBytes } from 'node:crypto'
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { DeviceCache } from '../../shared/worker/device-cache.ts'
import { diskStorage } from '../../worker-node/disk-storage.ts'
import { startMaster, startWorker } from '../support/cluster.ts'
import { cli, scratch } from '../support/processes.ts'

const TASK = `export default async (name) => {
  const bytes = new Uint8Array(await (await fetch(new URL(name, import.meta.url))).arrayBuffer())
  return bytes.reduce((sum, byte) => sum + byte, 0)
}`
const sum = (bytes) => bytes.reduce((total, byte) => total + byte, 0)

test("a worker's disk keeps code and files within its bound, never `shared` or inputs, and a damaged one is fetched again", async () => {
  const files = { 'a.bin': randomBytes(100_000), 'big.bin': randomBytes(6_000_000) }
  const [project, cache] = [scratch({ 'task.js': TASK, ...files }), scratch()]
  vi.stubEnv('MANYHANDS_CACHE', cache)
  onTestFinished(() => vi.unstubAllEnvs())
  const kept = () => readdirSync(join(cache, 'assets')).map((name) => join(cache, 'assets', name))
  const master = await startMaster()
  async function visit(name) {
    const worker = await startWorker(master, { cacheMb: 3 })
    const options = { attach: [join(project, name)], shared: 'a private matter' }
    expect(await master.map([name], join(project, 'task.js'), options).results()).toEqual([sum(files[name])])
    await worker.close()
  }

  await visit('a.bin')
  expect(kept().filter((path) => readFileSync(path).includes('private'))).toEqual([])
  const block = kept().find((path) => readFileSync(path).equals(files['a.bin']))
  const { ino } = statSync(block)
  await visit('a.bin')
  expect(statSync(block).ino).toBe(ino)

  writeFileSync(block, 'damaged')
  await visit('a.bin')
  expect(readFileSync(block).equals(files['a.bin'])).toBe(true)

  await visit('big.bin')
  expect(sum(kept().map((path) => statSync(path).size))).toSatisfy((bytes) => bytes > 500_000 && bytes <= 3 * 2 ** 20)
})

test('a false hash writes nothing, in the cache or outside it, and other files there are left alone', async () => {
  const cache = scratch({ 'mine.txt': 'mine', 'assets/video.mp4': 'video' })
  vi.stubEnv('MANYHANDS_CACHE', cache)
  onTestFinished(() => vi.unstubAllEnvs())
  const kept = new DeviceCache(diskStorage, 1e6)
  for (const hash of ['../mine.txt', 'f'.repeat(64)]) kept.keep(hash, Buffer.from('theirs'))
  await kept.settled()
  expect([readdirSync(join(cache, 'assets')), readFileSync(join(cache, 'mine.txt'), 'utf8')]).toEqual([
    ['video.mp4'],
    'mine',
  ])
  await kept.clear()
  expect(readdirSync(join(cache, 'assets'))).toEqual(['video.mp4'])
})

test('the command takes the folder from the environment, and 0 for no cache', async () => {
  const [master, cache] = [await startMaster(), scratch()]
  const worker = cli(['worker', master.joinUrl, '--slots', '1', '--cache-size', '0'], {
    env: { MANYHANDS_CACHE: cache },
  })
  await worker.says(/Joined/)
  expect([await master.run(7, (x) => x * x), readdirSync(cache)]).toEqual([49, []])
})
