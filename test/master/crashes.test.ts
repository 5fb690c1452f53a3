import { expect, test } from 'vitest'
import { connect } from '../../index.ts'
import { count, emitted, logged, started, startMaster, startWorker } from '../support/cluster.ts'
import { freePort, masterProcess, sandboxesOf, scratch, script, workerProcess } from '../support/processes.ts'

const slowly = (n) => new Promise((resolve) => setTimeout(resolve, 2, [n, performance.now()]))

test('after kill -9, the worker and the script come back by themselves, and what was read is not computed again', async () => {
  const args = ['--port', String(await freePort()), '--data', scratch()]
  const first = await masterProcess(args)
  await startWorker(first, { slots: 2 })
  await using cluster = await connect(first.url, { token: first.token })
  const job = cluster.map(count(1000).values(), slowly)
  const seen = []
  let second
  for await (const result of job)
    if (seen.push(result) === 100) second = await first.kill().then(() => masterProcess(args))
  expect(second.joinUrl).toBe(first.joinUrl)
  expect(seen.map(([n]) => n)).toEqual(count(1000))
  expect(await cluster.job(job.id).results()).toEqual(seen)
})

test('a script that embeds the master, and one that dies halfway through its inputs, resume under the same id', async () => {
  const data = scratch()
  const source = `
    const master = await serveMaster({ port: 0, data: ${JSON.stringify(data)} })
    const worker = await registerNode(master.joinUrl, { slots: 1 })
    async function* inputs() {
      for (let n = 0; n < 100; n++) yield n === 50 && process.env.STALL ? await new Promise(() => {}) : n
    }
    const all = []
    for await (const value of master.map(inputs(), (n) => [n, Date.now()], { id: 'job' })) {
      if (all.push(value) % 50 === 0) console.log(JSON.stringify(all))
    }
    await worker.close()
    await master.close()`
  const first = script(source, { env: { STALL: '1' } })
  const half = JSON.parse((await first.says(/^(\[.*)\n/))[1])
  await first.kill()
  const whole = JSON.parse((await script(source).exited).stdout.trim().split('\n').at(-1))
  expect(whole.map(([n]) => n)).toEqual(count(100))
  expect(whole.slice(0, 50)).toEqual(half)
})

test('a remote submitter may leave once its inputs are in, and one that left halfway can resume', async () => {
  const master = await startMaster()
  const leaver = await connect(master.dashboardUrl)
  const double = (n) => n * 2
  leaver.map(count(40_000), double, { id: 'whole' })
  await emitted(leaver.map(count(500).values(), double, { id: 'half' }), 'progress')
  await leaver.close()
  await startWorker(master)
  await using returner = await connect(master.dashboardUrl)
  expect(await returner.job('whole').results()).toEqual(count(40_000).map(double))
  expect(await returner.job('half').info()).toMatchObject({ state: 'running', total: undefined })
  expect(await returner.map(count(500).values(), double, { id: 'half' }).results()).toEqual(count(500).map(double))
})

test('SIGTERM delivers the work in flight, starts none, and exits 0', async () => {
  const master = await masterProcess()
  await startWorker(master)
  await using cluster = await connect(master.url, { token: master.token, reconnectMs: 1 })
  const job = cluster.map(
    count(50),
    (n, ctx) => new Promise((resolve) => setTimeout(resolve, ctx.progress(0.5) ?? 1500, n)),
  )
  const seen = []
  const reading = job.reduce((_, n) => seen.push(n), 0).catch(({ code }) => code)
  await started(job)
  expect((await master.kill('SIGTERM')).status).toBe(0)
  expect([await reading, seen]).toEqual(['unreachable', [0]])
})

test('a long task resumes from its checkpoint on another volunteer, across a master restart too', async () => {
  const data = scratch()
  const master = await startMaster({ data })
  const first = await workerProcess(master.joinUrl)
  const task = (_, ctx) => {
    if (ctx.resumed) return ctx.resumed
    ctx.checkpoint({ step: 41n, seen: new Set([1]) })
    for (ctx.progress(0.5); ; );
  }
  await started(master.map([0], task, { id: 'long' }))
  await first.kill()
  await logged(master, ({ event }) => event === 'worker-left')
  await master.close()
  const again = await startMaster({ data })
  await startWorker(again)
  expect(await again.job('long').results()).toEqual([{ step: 41n, seen: new Set([1]) }])
})

test('a sandbox that is killed from outside blames no input', async () => {
  const master = await startMaster()
  const worker = await workerProcess(master.joinUrl)
  const job = master.map([7], (n, ctx) => new Promise((resolve) => setTimeout(resolve, ctx.progress(0.5) ?? 1000, n)))
  await started(job)
  process.kill(sandboxesOf(worker.child.pid)[0].pid, 'SIGKILL')
  expect(await job.results()).toEqual([7])
})
