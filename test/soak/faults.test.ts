import { execFileSync } from 'node:child_process'
import { setTimeout as pause } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { connect, range } from '../../index.ts'
import { pressStart, useBrowser } from '../support/browser.ts'
import { count, logged } from '../support/cluster.ts'
import { cli, eventually, freePort, masterProcess, scratch } from '../support/processes.ts'

const open = useBrowser()
const TOTAL = 1_000_000
const MASTER_KILLS = 20
const WORKER_KILLS = 200

test('a million inputs come through 20 master kills, 200 worker kills and a partition, each exactly once', async () => {
  if (!process.env.PRIVATE_NETWORK)
    throw new Error('This test drops packets, so it runs only in the namespace that `npm run soak` makes.')
  const port = await freePort()
  const args = ['--host', '0.0.0.0', '--port', String(port), '--data', scratch()]
  let master = await masterProcess(args)
  await using cluster = await connect(master.url, { token: master.token })
  const newWorker = () => cli(['worker', master.joinUrl, '--slots', '1'])
  const newTab = () => open(master.joinUrl).then(pressStart)
  const workers = count(3).map(newWorker)
  let tab = await newTab()

  // Inputs are let in a share for each fault, so that every fault falls on a job that is under way.
  let allowed = 0
  async function* inputs() {
    for (let n = 0; n < TOTAL; n++) {
      while (n >= allowed) await pause(10)
      yield n
    }
  }
  const task = (n) => {
    let sum = 0
    for (let i = 0; i < 20_000; i++) sum += Math.sqrt(i)
    return sum > 0 ? n * n : 0
  }
  const job = cluster.map(inputs(), task)
  const ordered = job.reduce((right, value, index) => right + Number(value === index * index), 0)
  const times = new Uint8Array(TOTAL)
  const unordered = (async () => {
    for await (const { index, value } of job.unordered()) times[index] += value === index * index ? 1 : 100
  })()

  for (let kill = 1; kill <= WORKER_KILLS; kill++) {
    await workers[0].says(/Joined over/)
    allowed += TOTAL / (WORKER_KILLS + 2)
    await pause(Math.random() * 300)
    await workers.shift().kill()
    workers.push(newWorker())
    if (kill % (WORKER_KILLS / MASTER_KILLS) === 0) master = await master.kill().then(() => masterProcess(args))
    if (kill % 45 === 0) tab = await tab.context().close().then(newTab)
    if (kill !== 105) continue
    await eventually(async () => expect(await cluster.workers()).toHaveLength(4))
    const drop = `th dport ${port} drop; th sport ${port} drop`
    execFileSync('nft', ['-f', '-'], {
      input: `table inet partition { chain in { type filter hook input priority 0; ${drop}; }; }`,
    })
    await pause(12_000)
    execFileSync('nft', ['delete', 'table', 'inet', 'partition'])
    await logged(cluster, ({ text }) => text.includes('fell silent'))
  }
  allowed = TOTAL
  expect(await ordered).toBe(TOTAL)
  await unordered
  expect(new Set(times)).toEqual(new Set([1]))
  expect(await job.info()).toMatchObject({ state: 'done', done: TOTAL })
}, 1_800_000)

test('a memory bomb in a tab fails its own input, and its neighbours on other cores complete', async () => {
  const master = await masterProcess(['--host', '0.0.0.0'])
  await using cluster = await connect(master.url, { token: master.token })
  const before = (page) =>
    page.addInitScript(() => Object.defineProperty(navigator, 'hardwareConcurrency', { value: 3 }))
  await pressStart(await open(master.joinUrl, { before }))
  const task = (n) => {
    for (const hoard = []; n === 3; ) hoard.push(new Array(1e6).fill(0.5))
    return new Promise((resolve) => setTimeout(resolve, 3000, n))
  }
  const results = await cluster.map(range(0, 8), task, { onError: 'collect' }).results()
  expect(results).toMatchObject([0, 1, 2, { code: 'crashed', index: 3 }, 4, 5, 6, 7])
}, 300_000)
