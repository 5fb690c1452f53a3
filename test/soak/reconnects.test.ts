import { expect, test } from 'vitest'
import { pressStart, useBrowser } from '../support/browser.ts'
import { startMaster } from '../support/cluster.ts'

const open = useBrowser()

test('a tab survives 600 reconnects, and is on WebRTC at the end', async () => {
  const master = await startMaster({ host: '0.0.0.0' })
  const keepLatest = () => {
    globalThis.RTCPeerConnection = class extends RTCPeerConnection {
      createDataChannel(...args) {
        globalThis.latest = super.createDataChannel(...args)
        return globalThis.latest
      }
    }
    globalThis.WebSocket = class extends WebSocket {
      constructor(url) {
        super(url)
        if (url.endsWith('/link')) globalThis.latest = this
      }
    }
  }
  const page = await pressStart(await open(master.joinUrl, { before: (page) => page.addInitScript(keepLatest) }))
  const transports = []
  for await (const { event, text } of master.logs({ follow: true })) {
    if (event !== 'worker-joined') continue
    if (transports.push(/over (\w+)/.exec(text)[1]) > 600) break
    await page.getByText(/Connected over/).waitFor()
    await page.evaluate(() => globalThis.latest.close())
  }
  console.log(
    `${transports.filter((transport) => transport === 'webrtc').length} of ${transports.length} joins were over WebRTC.`,
  )
  expect(transports.at(-1)).toBe('webrtc')
  expect(await master.run(3, (n) => n * n)).toBe(9)
}, 1_200_000)
