import { expect, onTestFinished, test } from 'vitest'
import { Cluster } from '../../client/cluster.ts'
import { Admission } from '../../interop/listening/admission.ts'
import { Secrets } from '../../master/access/secrets.ts'
import { Engine } from '../../master/engine.ts'
import { openSqliteStore } from '../../master/store/thread-store.ts'
import { count, offer } from '../../test/support/cluster.ts'
import { ProcessSandbox } from '../../worker-node/sandbox/process-sandbox.ts'
import { memoryLinks } from '../links/memory-link.ts'
import { Masters } from '../masters.ts'
import { backoffMs } from '../time.ts'
import { AssetCache } from './assets.ts'
import { WorkerCore } from './worker.ts'

test('`shared` crosses to a worker once, however many slots, batches and jobs read it', async () => {
  const store = await openSqliteStore()
  const engine = new Engine(store, await Secrets.load(store, { open: true }), {
    project: {},
    limits: {},
    keepJobsMs: 1e9,
  })
  const cluster = new Cluster(engine, (goodbyes) => goodbyes().then(() => engine.close()))
  let sentBytes = 0
  const open = async () => {
    const [near, far] = memoryLinks()
    const send = far.send.bind(far)
    far.send = (frame) => {
      sentBytes += frame.length
      send(frame)
    }
    engine.gate.accept(far, new Admission({}).admit('here'))
    return near
  }
  const worker = new WorkerCore({
    masters: Masters.of('http://localhost/'),
    offer: offer({ slots: 2 }),
    dialers: () => [{ open }],
    createSandbox: (onNote) => new ProcessSandbox(onNote, 512),
    onStatus: () => {},
  })
  onTestFinished(() => worker.stop().then(() => cluster.close()))
  const shared = new Uint8Array(1e6).fill(3)
  for (const task of [(n, ctx) => ctx.shared[n], (n, ctx) => ctx.shared.at(-n)]) {
    expect(await cluster.map(count(500), task, { shared, verify: 'none' }).results()).toEqual(Array(500).fill(3))
  }
  expect(Math.round(sentBytes / 1e6)).toBe(1)
})

test('the asset cache forgets the oldest when it is full', async () => {
  const cache = new AssetCache(250)
  const fetched = []
  for (const hash of ['a', 'b', 'a', 'c', 'a', 'b'])
    await cache.get(hash, async () => new Uint8Array(fetched.push(hash) && 100))
  expect(fetched).toEqual(['a', 'b', 'c', 'b'])
})

test('the pause before a retry doubles up to a ceiling, and half of it is chance', () => {
  expect([0, 1, 2, 50].map((attempt) => backoffMs(attempt, () => 1))).toEqual([200, 400, 800, 5000])
  expect(backoffMs(50, () => 0)).toBe(2500)
})
