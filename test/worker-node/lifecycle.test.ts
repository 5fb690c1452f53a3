import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer, connect as dial } from 'node:net'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { connect, range, registerNode, serveMaster } from '../../index.ts'
import { count, logged, offer, openPeer, puppet, started, startMaster, startWorker } from '../support/cluster.ts'
import { expectCleanExit } from '../support/exits.ts'
import {
  childrenOf,
  cli,
  eventually,
  freePort,
  gone,
  masterProcess,
  sandboxesOf,
  scratch,
  workerProcess,
} from '../support/processes.ts'

const spin = (_, ctx) => {
  for (ctx.progress(0.5); ; );
}

test('a script exits by itself after close(), and leaves no child', { repeats: 2 }, expectCleanExit)

test('a spinning sandbox ends when its job is cancelled, and when its worker is killed', async () => {
  const master = await startMaster()
  const worker = await workerProcess(master.joinUrl)
  for (const end of [(job) => job.cancel(), () => worker.kill()]) {
    const job = master.map([0], spin)
    await started(job)
    const sandboxes = sandboxesOf(worker.child.pid)
    const children = childrenOf(worker.child.pid)
    expect(sandboxes).toHaveLength(1)
    await end(job)
    await gone(worker.status ? children : sandboxes)
  }
})

test('Ctrl-C finishes running work and hands back the rest; a second leaves at once', async () => {
  const master = await startMaster()
  const patient = await workerProcess(master.joinUrl, [], { detached: true })
  const slow = (n, ctx) => new Promise((resolve) => setTimeout(resolve, ctx.progress(0.5) ?? 1000, n))
  const job = master.map(count(50), slow)
  await started(job)
  // A terminal signals the whole process group.
  process.kill(-patient.child.pid, 'SIGINT')
  expect((await patient.exited).status).toBe(0)
  expect((await job.info()).done).toBeGreaterThan(0)
  await job.cancel()

  const hasty = await workerProcess(master.joinUrl)
  await started(master.map([0], spin))
  hasty.child.kill('SIGINT')
  await hasty.says(/Ctrl-C again/)
  expect((await hasty.kill('SIGINT')).status).toBe(0)
})

test('in a crowd, a worker that leaves in the middle of a long batch goes promptly, and delivers all that it has run', async () => {
  const master = await startMaster()
  for (const _ of count(32)) await puppet(master, undefined, { slots: 1024 })
  const worker = await startWorker(master, { tags: ['real'] })
  const task = (n) => new Promise((resolve) => setTimeout(resolve, 50, console.log(n)))
  const job = master.map(range(0, 1e12), task, { where: { tags: ['real'] } })
  const begun = []
  job.on('log', ({ index }) => begun.push(index))
  // That is three seconds of work in one batch.
  await eventually(async () => expect(begun.length - (await job.info()).done).toBeGreaterThan(60))
  const before = begun.length
  await worker.close()
  await eventually(async () => expect((await job.info()).done).toBe(begun.length))
  expect(begun.length - before).toBeLessThan(30)
})

test('a worker that falls silent is dropped, and its work goes to another', async () => {
  const master = await startMaster()
  const frozen = await workerProcess(master.joinUrl, ['--name', 'frozen'])
  frozen.child.kill('SIGSTOP')
  const job = master.map(count(10), (n) => n)
  expect((await logged(master, ({ event }) => event === 'worker-left')).text).toBe(
    'frozen was dropped. The other end fell silent.',
  )
  await startWorker(master)
  expect(await job.results()).toEqual(count(10))
})

test('a worker may start before its master, and comes back after a restart', async () => {
  const port = await freePort()
  const worker = cli(['worker', `http://127.0.0.1:${port}/#key=k`, '--slots', '1'])
  await worker.says(/Cannot reach the master at .*Check that it is running.*Trying again/)
  const ids = new Set()
  for (const _ of count(2)) {
    const master = await startMaster({ port, joinKey: 'k' })
    expect(await master.run(2, (n) => n * 2)).toBe(4)
    ids.add((await master.workers())[0].id)
    await master.close()
  }
  expect(ids.size).toBe(1)
})

test('a Node worker falls back to WebSocket when wrtc cannot load', async () => {
  const master = await startMaster()
  const block =
    "const { dlopen } = process; process.dlopen = (m, f) => { if (/wrtc/.test(f)) throw new Error('no'); dlopen(m, f) }"
  const env = { NODE_OPTIONS: `--require ${join(scratch({ 'block.cjs': block }), 'block.cjs')}` }
  expect((await workerProcess(master.joinUrl, [], { env })).stderr).toContain('over WebSocket')
  expect(await master.workers()).toMatchObject([{ transport: 'websocket' }])
})

test('a Node worker falls back to WebSocket when signalling gets no answer', async () => {
  const master = await startMaster()
  const proxy = createServer((socket) =>
    socket
      .on('error', () => {})
      .once('data', (request) => {
        if (request.includes('/peerjs')) return
        const upstream = dial(new URL(master.url).port, '127.0.0.1').on('error', () => {})
        upstream.write(request)
        socket.pipe(upstream).pipe(socket)
      }),
  )
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => proxy.close())
  const worker = await startWorker({ joinUrl: master.joinUrl.replace(/:\d+/, `:${proxy.address().port}`) })
  expect(worker.transport).toBe('websocket')
})

test('the command says that a job is waiting, with the join link, and ends cleanly', async () => {
  const master = await masterProcess()
  await using cluster = await connect(master.url, { token: master.token })
  cluster.map([1], (n) => n)
  expect((await master.says(/Waiting for workers.* (\S+)\n/))[1]).toBe(master.joinUrl)
  expect(master.stdout).toContain('--host 0.0.0.0')
  expect((await master.kill('SIGINT')).status).toBe(0)
})

test('a wrong key, token or version, a busy port and an absent master each say what to do', async () => {
  const master = await startMaster()
  const refusal = (code, words) => ({ code, message: expect.stringMatching(words) })
  const key = master.joinUrl.split('=')[1]
  await expect(registerNode(`${master.url}/#key=wrong`)).rejects.toMatchObject(
    refusal('unauthorized', /key is wrong.*join link/),
  )
  await expect(registerNode(master.url)).rejects.toMatchObject(refusal('unauthorized', /key is missing/))
  await expect(connect(master.url, { token: key })).rejects.toMatchObject(refusal('unauthorized', /token is wrong/))
  await expect(connect(master.joinUrl)).rejects.toMatchObject(refusal('unauthorized', /token is missing/))
  const hello = (await openPeer(master)).request('hello', { protocol: 99, key, worker: offer({ slots: 'changed' }) })
  await expect(hello).rejects.toMatchObject(refusal('version-mismatch', /version 1, not 99.*Install the same/))
  expect(await cli(['worker', `${master.url}/#key=wrong`]).exited).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('key is wrong'),
  })

  await expect(serveMaster({ port: Number(new URL(master.url).port) })).rejects.toMatchObject(
    refusal('port-in-use', /TCP.*--port/),
  )
  const port = await freePort()
  const udp = createSocket('udp4')
  await once(udp.bind(port, '127.0.0.1'), 'listening')
  await expect(serveMaster({ port })).rejects.toMatchObject(refusal('port-in-use', /UDP/))
  udp.close()

  const absent = `http://127.0.0.1:${port}`
  await expect(connect(absent, { token: 't' })).rejects.toMatchObject(
    refusal('unreachable', /Check that it is running/),
  )
  await expect(registerNode(absent, { joinTimeoutMs: 300 })).rejects.toMatchObject(
    refusal('unreachable', /joinTimeoutMs/),
  )
})
