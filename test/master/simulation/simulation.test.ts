import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { MOST_BACKLOG_BYTES } from '../../../master/scheduler/window.ts'
import { count } from '../../support/cluster.ts'
import { ROOT, scratch } from '../../support/processes.ts'
import { storm } from './storm.ts'
import { World } from './world.ts'

test.each(count(4).map((i) => 1 + 50 * i))(
  '50 seeds from %i keep the invariants, and finish once the faults stop',
  (first) => {
    for (let seed = first; seed < first + 50; seed++)
      expect(() => storm(seed), `npm run simulate ${seed}`).not.toThrow()
  },
)

test.each([
  [3683, 'held votes are committed past the bound on the backlog'],
  [4657, 'two accusers stand against one success, while the other honest workers seem stalled'],
])('seed %i passes, in which %s', (seed) => {
  expect(() => storm(seed)).not.toThrow()
})

test('a seed repeats its run', () => {
  const [one, again, other] = [7, 7, 8].map((seed) => storm(seed)).map(({ events, clock }) => [events, clock.nowMs])
  expect(again).toEqual(one)
  expect(other).not.toEqual(one)
})

/** The real scheduler, with one piece of its source replaced. */
async function schedulerWith(file, right, wrong) {
  const source = readFileSync(join(ROOT, 'master/scheduler', file), 'utf8')
  expect(source).toContain(right)
  const plant = (builder) =>
    builder.onLoad({ filter: new RegExp(`${file}$`) }, () => ({ contents: source.replace(right, wrong), loader: 'ts' }))
  const outfile = join(scratch(), 'scheduler.cjs')
  const entryPoints = [join(ROOT, 'master/scheduler/scheduler.ts')]
  await build({ entryPoints, outfile, bundle: true, format: 'cjs', plugins: [{ name: 'plant', setup: plant }] })
  return createRequire(import.meta.url)(outfile).Scheduler
}

test.each([
  ['a revoked batch is not queued again', 'board.ts', "this.enqueue(lease.piece, 'redo')", '{}', /an input is lost/],
  ['a quorum is one short', 'judge.ts', 'allies.length + 1 >=', 'allies.length + 2 >=', /without a quorum/],
  ['any failure is believed', 'judge.ts', 'weight >= ENOUGH_WITNESS', 'true', /false failure/],
  ['the backlog is overlooked', 'window.ts', 'this.backlogBytes + this', 'this', /faster than it is stored/],
])('the simulator catches a planted bug: %s', async (_, file, right, wrong, complaint) => {
  const SchedulerClass = await schedulerWith(file, right, wrong)
  expect(() => count(200).map((seed) => storm(seed, { SchedulerClass }))).toThrow(complaint)
})

test('a store fifty times too slow sets the pace, is never idle, and has a bounded backlog', () => {
  const world = new World(1, { checks: false, storeBytesPerMs: 20_000 })
  for (const _ of count(125)) world.addHost({ slots: 8 })
  const result = new Uint8Array(100_000)
  const job = world.addJob({ total: 5000, costMs: () => 100, answer: () => result, discards: true })
  world.finish(600_000)
  expect(world.store.peakBytes).toBeLessThan(MOST_BACKLOG_BYTES)
  expect(job.endMs).toBeLessThan((5000 * result.length) / 20_000)
  expect(world.computed).toBeLessThan(1.05 * 5000)
})

test('in a crowd, batches grow, the slots stay busy, and a job still ends promptly', () => {
  const world = new World(1, { checks: false })
  for (const _ of count(500)) world.addHost({ slots: 8, delayMs: 20 })
  let batches = 0
  const job = world.addJob({ total: 800_000, costMs: () => 100, discards: true, onAssign: () => batches++ })
  world.finish(600_000)
  expect(800_000 / batches).toBeGreaterThan(5)
  expect(job.endMs).toBeLessThan(1.05 * 20_000)
})

test('with 20% independent liars, a quorum of 2 accepts no wrong result', () => {
  for (const seed of count(10)) {
    const world = new World(seed, { checks: false })
    for (const i of count(50)) world.addHost({ nature: i % 5 === 0 ? 'liar' : 'honest', speed: i % 5 === 0 ? 5 : 1 })
    const job = world.addJob({ total: 3000, policy: { verify: { quorum: 2, tolerance: 0 }, onError: 'fail' } })
    world.finish(600_000)
    expect(count(3000).filter((index) => job.results.get(index).value !== index * index)).toEqual([])
    expect(world.banned.size).toBe(10)
  }
})

test('among honest, long-lived volunteers, adaptive costs at most 10% extra work', () => {
  const world = new World(1, { checks: false })
  for (const _ of count(20)) world.addHost({ slots: 2 })
  world.addJob({ total: 100_000, costMs: () => 50, policy: { verify: 'adaptive' } })
  world.finish(3_600_000)
  expect(world.computed / 100_000).toBeGreaterThan(1.03)
  expect(world.computed / 100_000).toBeLessThan(1.1)
})

test('a turncoat is caught, and what it got past the checks is computed again', () => {
  const world = new World(1)
  for (const nature of ['honest', 'honest', 'honest', 'turncoat']) world.addHost({ nature })
  const job = world.addJob({ total: 20_000, costMs: () => 20, policy: { verify: 'adaptive' } })
  const set = job.results.set.bind(job.results)
  let lies = 0
  job.results.set = (index, result) => {
    if (result.value !== index * index) lies++
    return set(index, result)
  }
  world.finish(3_600_000)
  expect(lies).toBeGreaterThan(0)
  expect([...job.results].filter(([index, { value }]) => value !== index * index)).toEqual([])
})

test('copies go to different addresses where there is a choice, and never to one volunteer twice', () => {
  const world = new World(1)
  for (const traits of [{ volunteer: 'twice' }, { volunteer: 'twice' }, {}])
    world.addHost({ ...traits, address: 'school' })
  world.addHost({ address: 'home' })
  const addresses = count(300).map(() => new Set())
  const onAssign = ({ start, count: inputs, worker }) => {
    for (const i of count(inputs)) addresses[start + i].add(world.hosts.get(worker).address)
  }
  world.addJob({ total: 300, onAssign, policy: { verify: { quorum: 2, tolerance: 0 } } })
  world.finish(600_000)
  expect(addresses.filter(({ size }) => size < 2)).toEqual([])
})

test('an input that takes down tabs fails after a bounded number of them, and its neighbours complete', () => {
  const world = new World(1)
  for (const _ of count(30)) world.addHost({ kind: 'browser', slots: 2 })
  const leave = world.leave.bind(world)
  let lost = 0
  world.leave = (...args) => leave(...args, lost++)
  const job = world.addJob({ total: 100_000, costMs: () => 0.02, killsTabs: (index) => index === 77_777 })
  world.finish(3_600_000)
  expect([...job.results].filter(([, { value }]) => typeof value !== 'number')).toMatchObject([
    [77_777, { value: { code: 'crashed' } }],
  ])
  expect(lost).toBeLessThanOrEqual(20)
})

test('an input that never agrees fails with a message that says so', () => {
  const world = new World(1)
  for (const _ of count(3)) world.addHost({ nature: 'liar' })
  const job = world.addJob({ total: 1, policy: { verify: { quorum: 2, tolerance: 0 } } })
  expect(() => world.finish(60_000)).toThrow('3 volunteers ran it, and no 2 of them agree')
  expect([job.results.size, world.banned.size]).toEqual([0, 0])
})

test('a failure or a dispute waits for an honest worker that is only slow on its first batch', () => {
  const world = new World(1)
  world.addHost({ trusted: true, speed: 0.001 })
  world.addHost({ nature: 'accuser' })
  const helper = world.addHost({})
  world.addJob({ total: 3, timeoutMs: 600_000, policy: { onError: 'fail' } })
  world.clock.after(1000, () => world.tell({ type: 'WorkerChanged', worker: helper.id, slots: 0 }))
  expect(() => world.finish(60_000)).not.toThrow()

  const disputed = new World(1)
  for (const traits of [{}, { nature: 'liar' }, { speed: 0.00025 }]) disputed.addHost(traits)
  disputed.addJob({ total: 3, timeoutMs: 600_000, policy: { verify: { quorum: 2, tolerance: 0 } } })
  expect(() => disputed.finish(600_000)).not.toThrow()
})

test('a worker that claims a thousand slots and sits on them costs a job seconds', () => {
  const world = new World(1, { checks: false })
  world.addHost({ nature: 'staller', slots: 1024 })
  world.addHost({})
  world.addJob({ total: 2000, costMs: () => 1, timeoutMs: 600_000 })
  expect(() => world.finish(10_000)).not.toThrow()
})
