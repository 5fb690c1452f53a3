import { expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { opened } from '../../shared/links/websocket-link.ts'
import { count, startMaster } from '../support/cluster.ts'
import { eventually, scratch, start } from '../support/processes.ts'

/** Drives a stock Firefox over WebDriver BiDi; Playwright needs a build of its own. */
async function openInFirefox(url) {
  const profile = scratch()
  const args = ['--headless', '--no-remote', '--profile', profile, '--remote-debugging-port', '0']
  const firefox = start(process.env.FIREFOX_PATH ?? 'firefox-esr', args, { env: { HOME: profile } })
  const [, address] = await firefox.says(/BiDi listening on (\S+)/)
  const socket = await opened(new WebSocket(`${address}/session`), new AbortController().signal)
  let lastId = 0
  const send = (method, params = {}) =>
    new Promise((resolve) => {
      const id = ++lastId
      socket.on('message', (data) => JSON.parse(data).id === id && resolve(JSON.parse(data).result))
      socket.send(JSON.stringify({ id, method, params }))
    })
  socket.setMaxListeners(0)
  onTestFinished(() => send('browser.close').then(() => firefox.exited))
  await send('session.new', { capabilities: {} })
  const { context } = await send('browsingContext.create', { type: 'tab' })
  await send('browsingContext.navigate', { context, url, wait: 'complete' })
  return (expression) => send('script.evaluate', { expression, target: { context }, awaitPromise: true })
}

test('at a master on loopback, Firefox goes straight to WebSocket', async () => {
  const master = await startMaster()
  const evaluate = await openInFirefox(master.joinUrl)
  await evaluate(`window.opened = []
    window.WebSocket = class extends WebSocket { constructor(url) { super(url); opened.push(new URL(url).pathname) } }
    document.querySelector('button').click()`)
  expect(await master.run(1, (n) => n + 1)).toBe(2)
  expect((await evaluate('opened.join()')).result.value).toBe('/link')
}, 120_000)

test('Firefox finishes a job over WebRTC, inside the sandbox', async () => {
  const master = await startMaster({ host: '0.0.0.0' })
  const evaluate = await openInFirefox(master.joinUrl)
  await evaluate("document.querySelector('button').click()")
  await eventually(async () => expect(await master.workers()).toMatchObject([{ kind: 'browser', transport: 'webrtc' }]))
  expect(await master.map(count(20_000), (n) => n * n).results()).toEqual(count(20_000).map((n) => n * n))
  expect(await master.run(0, () => [typeof EventSource, typeof indexedDB, typeof WebAssembly])).toEqual([
    'undefined',
    'undefined',
    'object',
  ])
  await expect(master.run(null, (x) => x.a)).rejects.toMatchObject({ stack: expect.stringContaining('smoke.test.ts:') })
}, 120_000)
