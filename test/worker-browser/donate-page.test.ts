import { expect, test } from 'vitest'
import { range } from '../../index.ts'
import { axeViolations, HOSTILE, pressStart, useBrowser } from '../support/browser.ts'
import { count, emitted, startMaster } from '../support/cluster.ts'
import { eventually, freePort, scratch } from '../support/processes.ts'

const open = useBrowser()
const press = (page, name) => page.getByRole('button', { name }).click()
const workersAre = (master, workers) => eventually(async () => expect(await master.workers()).toMatchObject(workers))
const fourCores = (page) =>
  page.addInitScript(() => Object.defineProperty(navigator, 'hardwareConcurrency', { value: 4 }))

test('the page is small, accessible and self-contained, and shows hostile words as text', async () => {
  const master = await startMaster({ host: '0.0.0.0', title: HOSTILE, description: 'Counts <b>primes</b>.' })
  const requests = []
  const before = (page) => page.on('requestfinished', (request) => requests.push(request))
  const page = await open(master.joinUrl, { before })
  await page.getByText('Counts <b>primes</b>.').waitFor()
  expect(await page.getByText(/cannot touch/).count()).toBe(1)
  expect(await axeViolations(page)).toEqual([])

  await page.getByLabel('Display name').fill(HOSTILE)
  await pressStart(page)
  await master.map(count(7), (n) => n).results()
  const job = master.map(range(0, 50), () => new Promise(() => {}), { name: `job ${HOSTILE}` })
  await page.getByText('0 of 50').waitFor()
  await page
    .getByRole('listitem')
    .filter({ hasText: /<img src=x.*you.* 7 results$/ })
    .waitFor()
  expect(await page.getByRole('img', { name: /QR code|Results a second/ }).count()).toBe(2)
  expect(await axeViolations(page)).toEqual([])
  expect(await page.evaluate(() => [window.owned, document.images.length])).toEqual([undefined, 0])
  await job.cancel()

  const fetched = requests.filter((request) => !request.url().startsWith('blob:'))
  expect(new Set(fetched.map((request) => new URL(request.url()).origin))).toEqual(new Set([master.url]))
  const sizes = await Promise.all(fetched.map((request) => request.sizes()))
  const bytes = sizes.reduce((sum, { responseBodySize }) => sum + responseBodySize, 0)
  expect(bytes).toBeGreaterThan(20_000)
  expect(bytes).toBeLessThan(100_000)
})

test('the controls work by keyboard, apply live and are remembered, as is credit; a reload does not start', async () => {
  const master = await startMaster({ host: '0.0.0.0' })
  const page = await open(master.joinUrl, { before: fourCores })
  const keys = async (...names) => {
    for (const name of names) await page.keyboard.press(name)
  }
  await page.getByRole('button', { name: 'Start' }).waitFor()
  await keys('Tab', 'Enter')
  await workersAre(master, [{ slots: 3 }])
  await keys('Tab', 'Tab', 'ArrowLeft', 'Tab', 'ArrowLeft', 'Tab', 'A', 'd', 'a')
  await workersAre(master, [{ slots: 2, name: 'Ada' }])

  // Its first run never ends, so Pause always interrupts it.
  const slow = (n, ctx) =>
    new Promise((resolve) => {
      ctx.checkpoint(true)
      ctx.progress(0.5)
      if (ctx.resumed) setTimeout(resolve, 1500, n)
    })
  const job = master.map([1], slow)
  await emitted(job, 'progress', ({ partial }) => partial > 0)
  const handedBack = emitted(job, 'progress', ({ partial }) => partial === 0)
  await press(page, 'Pause')
  await workersAre(master, [{ slots: 0 }])
  expect(await handedBack).toMatchObject({ done: 0 })
  await Promise.all([emitted(job, 'progress', ({ partial, done }) => partial + done > 0), press(page, 'Start')])
  await press(page, 'Finish and stop')
  expect(await job.results()).toEqual([1])
  await page.getByText('Nothing runs until').waitFor()

  await press(page, 'Start')
  await page.reload()
  await workersAre(master, [])
  const values = await Promise.all(
    ['Cores', 'CPU limit', 'Display name'].map((label) => page.getByLabel(label, { exact: true }).inputValue()),
  )
  expect([...values, await page.getByRole('status').textContent()]).toEqual([
    '2',
    '95',
    'Ada',
    'Nothing runs until you press Start.',
  ])
  await pressStart(page)
  await page.getByText('1 result accepted').waitFor()
})

test('the CPU limit holds to within 10 points, also in a hidden tab whose timers hardly fire', async () => {
  const master = await startMaster({ host: '0.0.0.0' })
  const page = await pressStart(await open(master.joinUrl))
  await page.getByLabel('Cores', { exact: true }).fill('1')
  await page.getByLabel('CPU limit').fill('40')
  await page.evaluate(() => {
    const { setTimeout } = window
    Object.defineProperty(document, 'hidden', { value: true })
    window.setTimeout = (callback, ms) => setTimeout(callback, Math.max(ms, 60_000))
    document.dispatchEvent(new Event('visibilitychange'))
  })
  // Each input says when it held its core. That is a share of the clock, whatever else the machine is doing.
  const hold = () => {
    const fromMs = Date.now()
    while (Date.now() < fromMs + 20);
    return [fromMs, Date.now()]
  }
  const spans = (await master.map(range(0, 100), hold).results()).sort(([a], [b]) => a - b).slice(10)
  const share = spans.reduce((sum, [from, to]) => sum + to - from, 0) / (spans.at(-1)[1] - spans[0][0])
  expect(Math.abs(share - 0.4)).toBeLessThan(0.1)
})

test('it pauses on battery, and keeps the device awake, where the browser offers that', async () => {
  const master = await startMaster()
  const device = () => {
    window.battery = Object.assign(new EventTarget(), { charging: true })
    window.locks = 0
    navigator.getBattery = async () => window.battery
    navigator.wakeLock.request = async () => ++window.locks && { release: () => window.locks-- }
  }
  const page = await pressStart(await open(master.joinUrl, { before: (page) => page.addInitScript(device) }))
  await page.getByLabel('Keep this device awake').check()
  expect(await page.evaluate(() => window.locks)).toBe(1)
  await page.evaluate(() =>
    Object.assign(window.battery, { charging: false }).dispatchEvent(new Event('chargingchange')),
  )
  await workersAre(master, [{ slots: 0 }])
  expect([await page.getByText('Paused while on battery').count(), await page.evaluate(() => window.locks)]).toEqual([
    1, 0,
  ])
  await page.getByLabel('Pause on battery').uncheck()
  expect(await master.run(1, (n) => n + 1)).toBe(2)
})

test('it comes back by itself after a master restart, with its credit', async () => {
  const options = { host: '0.0.0.0', port: await freePort(), data: scratch() }
  const first = await startMaster(options)
  const page = await pressStart(await open(first.joinUrl))
  await first.map(count(5), (n) => n).results()
  await first.close()
  await page.getByText('Trying again').waitFor()
  await (await startMaster(options)).map(count(4), (n) => n).results()
  await page.getByText('9 results accepted').waitFor()
})

test('a wrong key, a missing key and an unsupported browser each get a message', async () => {
  const master = await startMaster()
  const page = await open(master.url)
  await page.getByText('This link is missing its key').waitFor()
  await page.goto(`${master.url}/#key=wrong`)
  await page.getByText('The key in this link is wrong').waitFor()
  expect(await page.getByRole('button', { name: 'Start' }).isDisabled()).toBe(true)
  await page.addInitScript(() => delete window.WebAssembly)
  await page.goto(master.joinUrl)
  await page.getByText(/lacks WebAssembly. Try a current/).waitFor()
})
