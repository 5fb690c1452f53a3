import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { range } from '../../index.ts'
import { axeViolations, HOSTILE, useBrowser } from '../support/browser.ts'
import { count, puppet, startMaster, startWorker } from '../support/cluster.ts'

const open = useBrowser()

test('the dashboard follows jobs, workers and logs live, shows hostile words as text, and acts', async () => {
  const master = await startMaster({ title: HOSTILE })
  const page = await open(master.dashboardUrl)
  await page.getByRole('link', { name: master.joinUrl }).waitFor()
  expect(page.url()).not.toContain(master.token)
  let stop
  const stopped = new Promise((resolve) => {
    stop = resolve
  })
  await startWorker(master, { name: HOSTILE, onStatus: (status) => status.state === 'stopped' && stop(status.error) })

  const task = (n, { shared }) => {
    if (n === 2) throw new Error(console.log(`said ${shared}`) ?? shared)
    return BigInt(n)
  }
  const id = '"a/b"; <x>é'
  await master
    .map(count(3), task, { id, name: 'mixed', shared: HOSTILE, onError: 'collect' })
    .on('log', () => {})
    .results()
  const mixed = page.getByRole('article', { name: /mixed/ })
  await mixed.getByText('1 error').click()
  expect(await mixed.locator('pre').textContent()).toMatch(/Input 2: Error: <img src=x.*dashboard.test.ts:\d+/s)
  await page.getByText(/said <img src=x/).waitFor()
  await page.getByRole('img', { name: /<img src=x.* ran mixed/ }).waitFor()
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    mixed.getByRole('button', { name: 'Download' }).click(),
  ])
  expect(download.suggestedFilename()).toBe('_a_b____x__.jsonl')
  expect(readFileSync(await download.path(), 'utf8')).toMatch(/^{"\$bigint":"0"}\n{"\$bigint":"1"}\n{"\$error".*\n$/)

  const long = master.map(range(0, 1e6), (n) => new Promise((resolve) => setTimeout(resolve, 20, n)))
  await page.getByText(/\/s, .* left/).waitFor()
  expect(await page.getByRole('row').nth(1).textContent()).toMatch(/NodeWebRTCnew1.* ms/)
  expect(await axeViolations(page)).toEqual([])
  expect(await page.evaluate(() => [window.owned, document.images.length])).toEqual([undefined, 0])
  await page.getByRole('button', { name: 'Cancel' }).click()
  await expect(long.results()).rejects.toMatchObject({ code: 'cancelled' })
  await page.getByRole('button', { name: /^Remove/ }).click()
  expect((await stopped).message).toContain('The operator has removed this worker')
})

test('with 1,000 workers it draws one page of them, and finds any', async () => {
  const master = await startMaster()
  for (const wave of count(20))
    await Promise.all(count(50).map((i) => puppet(master, undefined, { name: `host-${wave * 50 + i}.` })))
  const page = await open(master.dashboardUrl)
  await page.getByText('Page 1 of 40').waitFor()
  expect(await page.locator('*').count()).toBeLessThan(1500)
  await page.getByLabel('Filter workers').fill('host-987.')
  await page.getByRole('rowheader', { name: 'host-987.' }).waitFor()
})

test('the dashboard and the metrics need the token, and the health check does not', async () => {
  const master = await startMaster()
  const page = await open(`${master.url}/dashboard#token=${master.joinUrl.split('=')[1]}`)
  await page.getByText('The token is wrong').waitFor()
  await page.getByLabel(/needs the master's token/).fill(master.token)
  await page.keyboard.press('Enter')
  await page.getByRole('heading', { name: 'Jobs' }).waitFor()

  await startWorker(master)
  await master.map(count(5), (n) => n).results()
  expect([(await fetch(`${master.url}/healthz`)).status, (await fetch(`${master.url}/metrics`)).status]).toEqual([
    200, 401,
  ])
  const metrics = await (
    await fetch(`${master.url}/metrics`, { headers: { Authorization: `Bearer ${master.token}` } })
  ).text()
  expect(metrics.split('\n')).toEqual(
    expect.arrayContaining(['manyhands_results_total 5', 'manyhands_workers{kind="node",transport="webrtc"} 1']),
  )
})
