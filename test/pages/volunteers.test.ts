/** What a volunteer gets for staying: credit, pictures, thrift with their data, and a card on the project's own site. */
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { range, serveMaster } from '../../index.ts'
import { axeViolations, pressStart, useBrowser } from '../support/browser.ts'
import { startMaster, startWorker } from '../support/cluster.ts'
import { scratch } from '../support/processes.ts'

const open = useBrowser()

/** A job that reads the whole of a file, and gives its size. */
function reading(master, content, options) {
  const task = `export default async () =>
    (await (await fetch(new URL('./data.bin', import.meta.url))).arrayBuffer()).byteLength`
  return master.map([0], join(scratch({ 'task.js': task, 'data.bin': content }), 'task.js'), options).results()
}

async function bytesIn(page, id) {
  const [figure, unit] = (await page.locator(`#${id}`).textContent()).split(' ')
  return Number(figure) * { kB: 1e3, MB: 1e6 }[unit]
}

test('a few long results outrank many short ones, and both counts are shown', async () => {
  const master = await startMaster()
  await startWorker(master, { name: 'Quick' })
  const page = await pressStart(await open(master.joinUrl))
  await master.map(range(0, 5000), (x) => x * x, { where: { kind: 'node' } }).results()
  const slow = () => new Promise((resolve) => setTimeout(resolve, 2000))
  await master.map([0, 1], slow, { where: { kind: 'browser' } }).results()
  await expect
    .poll(() => page.locator('.leaders li').allTextContents(), { timeout: 20_000 })
    .toEqual([expect.stringMatching(/you[\d.]+ s · 2 results$/), expect.stringMatching(/Quick.* 5,000 results$/)])
})

test('a preview is drawn within its bounds, and a wrong one fails alike on both kinds', async () => {
  const master = await startMaster()
  await startWorker(master)
  const page = await pressStart(await open(master.joinUrl))
  const draw = (width, { preview }) => {
    const data = new Uint8ClampedArray(4 * 1024 * 512).map((_, i) => [200, 100, 50, 255][i % 4])
    for (let i = 0; i < 10_000; i++) preview({ width, height: 512, data })
    return 'drawn'
  }
  for (const kind of ['node', 'browser'])
    expect(await master.map([1024, 7], draw, { where: { kind }, onError: 'collect' }).results()).toMatchObject([
      'drawn',
      { message: expect.stringContaining('4 × width × height') },
    ])
  const seen = (canvas) => [canvas.width, canvas.height, ...canvas.getContext('2d').getImageData(9, 9, 1, 1).data]
  await expect
    .poll(() => page.locator('canvas').first().evaluate(seen), { timeout: 20_000 })
    .toEqual([256, 128, 200, 100, 50, 255])
  expect(await page.locator('canvas').count()).toBeLessThanOrEqual(8)
  expect(await axeViolations(page)).toEqual([])
})

test('files come compressed, and not again after a reload, until the cache is cleared; `shared` is not kept', async () => {
  const master = await startMaster({ host: '0.0.0.0' })
  const page = await pressStart(await open(master.joinUrl))
  const content = randomBytes(1_500_000).toString('hex')
  async function visit(shared) {
    expect(await reading(master, content, { shared })).toEqual([3_000_000])
    await page.locator('#cached', { hasText: /^3(\.0\d)? MB/ }).waitFor()
    await page.getByRole('button', { name: 'Pause' }).click()
    return bytesIn(page, 'data-used')
  }
  expect(await visit(randomBytes(200_000))).toSatisfy((bytes) => bytes > 1_700_000 && bytes < 2_200_000)
  await page.reload()
  await pressStart(page)
  expect(await visit()).toBeLessThan(20_000)
  await page.getByRole('button', { name: 'Clear cache' }).click()
  await page.locator('#cached', { hasText: /^0 kB/ }).waitFor()
  await page.reload()
  await pressStart(page)
  expect(await visit()).toBeGreaterThan(1_500_000)
})

test.each([
  ['a file', randomBytes(6_000_000), {}],
  ['`shared`', 'small', { shared: randomBytes(6_000_000) }],
])('on a metered connection it asks before it downloads %s', async (_, content, options) => {
  const master = await startMaster()
  const before = (page) =>
    page.addInitScript("Object.defineProperty(navigator.connection, 'type', { value: 'cellular' })")
  const page = await pressStart(await open(master.joinUrl, { before }))
  expect(await reading(master, 'tiny')).toEqual([4])
  const job = reading(master, content, options)
  await page.getByText('Your connection is metered').waitFor()
  expect([await bytesIn(page, 'data-used'), await axeViolations(page)]).toSatisfy(
    ([bytes, violations]) => bytes < 100_000 && violations.length === 0,
  )
  await page.getByRole('button', { name: 'Download anyway' }).click()
  expect(await job).toEqual([content.length])
})

test("the dashboard's line frames a card on the named site alone, which only a press starts", async () => {
  let html = ''
  const site = createServer((_, response) => response.writeHead(200, { 'Content-Type': 'text/html' }).end(html))
  await once(site.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => site.close().closeAllConnections())
  const [named, other] = ['localhost', '127.0.0.1'].map((host) => `http://${host}:${site.address().port}`)
  const master = await startMaster({ title: 'Prime gaps', embed: [named] })
  const dashboard = await open(master.dashboardUrl)
  const line = await dashboard.getByLabel('Paste this line').inputValue()
  expect(await axeViolations(dashboard)).toEqual([])
  html = [line, ...[master.joinUrl, master.dashboardUrl].map((url) => `<iframe src="${url}"></iframe>`)].join('')
  const loaded = (page) =>
    page
      .mainFrame()
      .childFrames()
      .map((frame) => frame.url().startsWith(master.url))
  expect(loaded(await open(other))).toEqual([false, false, false])

  const page = await open(named)
  expect(loaded(page)).toEqual([true, false, false])
  const [card] = page.mainFrame().childFrames()
  await card.getByRole('heading', { name: 'Prime gaps' }).waitFor()
  await page.evaluate(() => frames[0].postMessage({ type: 'start', cores: 64 }, '*'))
  await card.evaluate(() => document.querySelector('button').click())
  expect(await card.getByRole('status').textContent()).toMatch(/^Nothing runs/)
  await pressStart(card)
  expect(await master.run(7, (x) => x * x)).toBe(49)
  expect(await axeViolations(await open(card.url()))).toEqual([])
})

test('without `embed` there is no card, and an origin must be one', async () => {
  expect((await fetch(`${(await startMaster()).url}/card`)).status).toBe(404)
  await expect(serveMaster({ port: 0, embed: ['*'] })).rejects.toThrow(/embed.*https:\/\/example\.org/)
})
