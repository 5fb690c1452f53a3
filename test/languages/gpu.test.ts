/** On Chromium's software adapter. */
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { range } from '../../index.ts'
import { axeViolations, lendGpu, pressStart, useBrowser } from '../support/browser.ts'
import { emitted, started, startMaster } from '../support/cluster.ts'
import { ROOT } from '../support/processes.ts'

const open = useBrowser({ gpu: true })
const openWithoutGpu = useBrowser()
const where = { gpu: true }
const before = (page) => page.addInitScript(`localStorage.manyhands ??= '{"cores": 2}'`)
const startTab = async (master) => pressStart(await lendGpu(await open(master.joinUrl, { before })))

test('the switch is there only with an adapter, and a job waits until it is turned on', async () => {
  const master = await startMaster({ slots: 1 })
  const [page, plain] = await Promise.all(
    [open, openWithoutGpu].map(async (each) => pressStart(await each(master.joinUrl))),
  )
  expect([await page.getByLabel('Lend the GPU').isChecked(), await plain.getByLabel('Lend the GPU').count()]).toEqual([
    false,
    0,
  ])
  const job = master.map([0], join(ROOT, 'examples/gpu/kernel.js'), { where })
  expect((await job.info()).waiting).toMatch(/Lend the GPU.*HTTPS/)
  await lendGpu(page)
  expect(await job.results()).toEqual([6542])
  expect((await master.workers()).filter(({ gpu }) => gpu)).toHaveLength(1)
  expect(await axeViolations(page)).toEqual([])

  const spinning = master.map(
    [0],
    (_, ctx) => {
      for (;;) ctx.progress(0.5)
    },
    { where },
  )
  await started(spinning)
  const handedBack = emitted(spinning, 'progress', ({ waiting }) => waiting)
  await page.getByLabel('Lend the GPU').uncheck()
  expect(await handedBack).toMatchObject({ done: 0, partial: 0 })
})

test('a GPU task has the GPU and nothing else that other tasks lack, and they never see it', async () => {
  const master = await startMaster()
  await startTab(master)
  const look = async () => ({
    names: Object.getOwnPropertyNames(globalThis),
    gpu: typeof navigator.gpu,
    fetched: await fetch('http://127.0.0.1/').catch(({ message }) => message),
    imported: await Function('return import("data:text/javascript,")')().then(
      () => 'loaded',
      () => 'refused',
    ),
  })
  const [lent, other] = [await master.run(0, look, { where }), await master.run(0, look)]
  expect([lent.gpu, other.gpu, other.names.filter((name) => name.startsWith('GPU'))]).toEqual([
    'object',
    'undefined',
    [],
  ])
  expect(lent.names.filter((name) => !other.names.includes(name) && !/^(GPU|WGSL)/.test(name))).toEqual([])
  expect(lent).toMatchObject({ fetched: expect.stringContaining('no network'), imported: 'refused' })
})

test('one GPU task runs at a time, and none of its code between batches', async () => {
  const master = await startMaster()
  await startTab(master)
  const timed = async () => {
    const from = Date.now()
    await new Promise((resolve) => setTimeout(resolve, 100))
    return [from, Date.now()]
  }
  const spans = (await Promise.all([0, 1].map(() => master.map(range(0, 6), timed, { where }).results())))
    .flat()
    .sort(([a], [b]) => a - b)
  expect(spans.filter(([from], i) => from < spans[i - 1]?.[1])).toEqual([])

  const looping = async () => {
    if (globalThis.turns) return globalThis.turns
    globalThis.turns = 1
    const { queue } = await (await navigator.gpu.requestAdapter()).requestDevice()
    const again = () => queue.onSubmittedWorkDone().then(() => ++globalThis.turns && again())
    again()
    return 1
  }
  await using pool = master.pool(looping, { where })
  const counts = []
  for (let i = 0; i < 8; i++) counts.push(await pool.run(0), await master.run(0, timed).then(() => 1))
  expect(Math.max(...counts)).toBeLessThan(20)
})

test('a wrong shader is told of, and a lost device fails no input', async () => {
  const master = await startMaster()
  const page = await startTab(master)
  const wrong = async () => {
    const device = await (await navigator.gpu.requestAdapter()).requestDevice()
    device.createShaderModule({ code: 'nonsense' })
    await device.queue.onSubmittedWorkDone()
    await new Promise((resolve) => setTimeout(resolve, 200))
  }
  expect((await emitted(master.map([0], wrong, { where }), 'log')).text).toMatch(/^WebGPU: .*nonsense/s)

  const job = master.map(Array(60).fill(0), join(ROOT, 'examples/gpu/kernel.js'), { where })
  expect((await emitted(job, 'progress', ({ done }) => done > 0)).done).toBeLessThan(60)
  await (await page.context().browser().newBrowserCDPSession()).send('Browser.crashGpuProcess')
  expect(await job.results()).toEqual(Array(60).fill(6542))
})
