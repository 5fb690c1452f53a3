import { expect, test } from 'vitest'
import { range } from '../../index.ts'
import { pressStart, useBrowser } from '../support/browser.ts'
import { count, logged, startMaster } from '../support/cluster.ts'
import { eventually, workerProcess } from '../support/processes.ts'

const open = useBrowser()

test('a tab and a Node process share a job over WebRTC, and losing both changes no result', async () => {
  const master = await startMaster({ host: '0.0.0.0' })
  const page = await pressStart(await open(master.joinUrl))
  expect(await page.evaluate(() => isSecureContext)).toBe(false)
  const first = await workerProcess(master.joinUrl)
  const transports = (await master.workers()).map(({ kind, transport }) => `${kind} ${transport}`)
  expect(transports).toEqual(['browser webrtc', 'node webrtc'])

  // The inputs end only when the test says so, so the job is certain to be under way when its workers go.
  let total = 0
  let more = true
  function* inputs() {
    while (more) yield total++
  }
  const job = master.map(inputs(), (n) => new Promise((resolve) => setTimeout(resolve, 2, n * n)))
  await eventually(async () => expect((await master.workers()).map(({ done }) => done > 20)).toEqual([true, true]))
  await Promise.all([page.close(), first.kill()])
  await eventually(async () => expect(await master.workers()).toEqual([]))
  expect((await job.info()).done).toBeLessThan(total)
  more = false
  await workerProcess(master.joinUrl)
  expect(await job.results()).toEqual(count(total).map((n) => n * n))
})

test('nothing is computed before Start, on localhost too', async () => {
  const master = await startMaster()
  const job = master.map(range(0, 100), (n) => n + 1)
  const page = await open(master.joinUrl.replace('127.0.0.1', 'localhost'))
  await page.waitForLoadState('networkidle')
  expect([await master.workers(), (await job.info()).done, page.workers()]).toEqual([[], 0, []])
  await pressStart(page)
  expect(await job.reduce((sum, n) => sum + n, 0)).toBe(5050)
})

test('a tab tells a master that has closed from one that cannot be reached', async () => {
  const master = await startMaster()
  const page = await pressStart(await open(master.joinUrl))
  await master.close()
  await page.waitForEvent('websocket')
  expect(await page.getByText(/project has closed|cannot be reached/).innerText()).toMatch('The project has closed.')
})

test('a closed tab is noticed without waiting for its silence', async () => {
  const master = await startMaster({ host: '0.0.0.0' })
  const page = await pressStart(await open(master.joinUrl))
  await page.close()
  expect((await logged(master, ({ event }) => event === 'worker-left')).text).not.toContain('silent')
})

test('a tab whose WebRTC cannot connect falls back to WebSocket, and says so', async () => {
  const master = await startMaster({ host: '0.0.0.0' })
  const relayOnly = () => {
    globalThis.RTCPeerConnection = class extends RTCPeerConnection {
      constructor(config) {
        super({ ...config, iceTransportPolicy: 'relay' })
      }
    }
  }
  const page = await pressStart(await open(master.joinUrl, { before: (page) => page.addInitScript(relayOnly) }))
  expect(await page.getByText(/over WebSocket/).count()).toBe(1)
  expect(await master.workers()).toMatchObject([{ kind: 'browser', transport: 'websocket' }])
  const bytes = new Uint8Array(5e6).fill(7)
  expect(Buffer.from(await master.run(bytes, (same) => same)).equals(bytes)).toBe(true)
})
