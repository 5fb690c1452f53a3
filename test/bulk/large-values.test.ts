import { createHash, randomBytes } from 'node:crypto'
import { getPriority } from 'node:os'
import { expect, test } from 'vitest'
import { range } from '../../index.ts'
import { count, logged, startMaster, startRemote, startWorker } from '../support/cluster.ts'
import { sandboxesOf, workerProcess } from '../support/processes.ts'

test('an input, a shared value and a result of 100 MB each cross WebRTC intact, and the worker stays joined', async () => {
  const master = await startMaster()
  await startWorker(master, { transport: 'webrtc' })
  const [input, shared] = [randomBytes(1e8), randomBytes(1e8)]
  const xor = (bytes, ctx) => {
    for (let i = 0; i < bytes.length; i++) bytes[i] ^= ctx.shared[i]
    return bytes
  }
  const result = await master.run(input, xor, { shared })
  const digest = (bytes) => createHash('sha1').update(bytes).digest('hex')
  expect(digest(result)).toBe(digest(xor(input, { shared })))
  await logged(master, ({ event }) => event === 'job-finished')
  const events = []
  for await (const { event } of master.logs()) events.push(event)
  expect(events).not.toContain('worker-left')
}, 120_000)

test.each(['embedded', 'remote', 'local'])(
  'a round whose results grow waits for its reader, and then goes on: %s',
  async (kind) => {
    const master = await startMaster({ slots: kind === 'local' ? 2 : 0 })
    if (kind !== 'local') await startWorker(master, { slots: 2 })
    const cluster = kind === 'remote' ? await startRemote(master) : master
    await using pool = cluster.pool((n) => (n < 3000 ? n : new Uint8Array(250_000).fill(n)))
    const done = async () => (await cluster.job(pool.id).info()).done
    let read = 0
    for await (const value of pool.map(range(0, 1e6))) {
      if ((value.at?.(-1) ?? value % 256) !== read % 256) expect.fail(`Result ${read} is wrong.`)
      if (++read === 4000) break
      if (read !== 3000) continue
      // Runs take turns with the round, so it has had as many as these.
      for (const n of count(300)) await pool.run(n)
      expect(await done()).toBeLessThan(3300 + 1000)
    }
  },
)

test('a memory bomb of any kind fails its own input, and the worker goes on, at low priority', async () => {
  const master = await startMaster()
  const worker = await workerProcess(master.joinUrl, ['--memory', '128'])
  const task = (n) => {
    const hoard = []
    const memory = n === 300 && new WebAssembly.Memory({ initial: 0 })
    while (n === 100) hoard.push(new Array(1e5).fill(n + 0.5))
    while (n === 200) hoard.push(new Uint8Array(1e6).fill(1))
    for (; n === 300; memory.grow(16)) new Uint8Array(memory.buffer).fill(1, -(2 ** 20))
    return n
  }
  const results = await master.map(range(0, 400), task, { onError: 'collect' }).results()
  const failed = results.filter((result, n) => result !== n)
  expect(failed).toMatchObject(
    [100, 200, 300].map((index) => ({ index, code: 'crashed', message: expect.stringMatching(/128 MB.*--memory/) })),
  )
  expect(sandboxesOf(worker.child.pid).map(({ pid }) => getPriority(pid) > 0)).toEqual([true])
})
