import { once } from 'node:events'
import { chmodSync, existsSync, readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { getMimeType } from 'hono/utils/mime'
import { chromium } from 'playwright-core'
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { registerNode, serveMaster } from '../../index.ts'
import { findChromium } from '../../scripts/browsers.js'
import { parseAddress } from '../../shared/address.ts'
import { asideSignal, descriptionSignal, peerServerUrl, pinnedPeerId } from '../../shared/protocol/signalling.ts'
import { pressStart, useBrowser } from '../support/browser.ts'
import { failure, startMaster, startWorker } from '../support/cluster.ts'
import { coturn, home, openInternet, peerServer, SERVER } from '../support/internet.ts'
import { cli, eventually, scratch } from '../support/processes.ts'
import { quickTunnels, TUNNEL_NAMES } from '../support/tunnel.ts'

beforeAll(openInternet)
const open = useBrowser()

/** Runs a job with the master at one home and the worker at another, and returns the transport. */
async function jobBetween(there, flags, here) {
  const master = there.cli(['master', '--data', scratch(), ...flags])
  const [, joinUrl, token] = await master.says(/Join link +(\S+)\s+Dashboard +\S+#token=(\S+)\n/)
  const [, transport] = await here.cli(['worker', joinUrl, '--slots', '1']).says(/Joined over (\w+)/)
  const task = join(scratch({ 'task.js': 'export default (n) => n * n' }), 'task.js')
  const job = there.cli(['run', task, '--range', '0..4', '--master', 'http://127.0.0.1:3000', '--token', token])
  expect((await job.exited).stdout).toBe('0\n1\n4\n9\n')
  return transport
}

test('a master and a worker behind separate NATs meet through a stock PeerServer and STUN', async () => {
  const flags = ['--signalling', await peerServer(), '--ice-server', `stun:${await coturn('unused')}`]
  expect(await jobBetween(await home(), flags, await home())).toBe('WebRTC')
})

test('where only TURN can connect them, it does, with passwords made from its secret', async () => {
  const rule = `oifname wan ip daddr != ${SERVER} drop`
  const turn = ['--ice-server', `turn:${await coturn('sesame')}`, '--turn-secret', 'sesame']
  expect(
    await jobBetween(await home({ rule }), ['--signalling', await peerServer(), ...turn], await home({ rule })),
  ).toBe('WebRTC')
})

test.each([
  ['open', '', 'WebRTC'],
  ['blocked', 'meta l4proto udp drop', 'WebSocket'],
])('behind one-to-one NAT, --public-ip serves a worker whose UDP is %s', async (_, rule, transport) => {
  const cloud = await home({ forward: 3000 })
  expect(await jobBetween(cloud, ['--host', '0.0.0.0', '--public-ip', cloud.publicIp], await home({ rule }))).toBe(
    transport,
  )
})

async function staticHost() {
  const folder = scratch()
  expect((await cli(['page', folder, '--title', 'Far away']).exited).status).toBe(0)
  const server = createServer(({ url }, response) => {
    const file = join(folder, url.replace('/site', '').replace(/\/$/, '/index.html'))
    response.writeHead(200, { 'Content-Type': getMimeType(file) }).end(readFileSync(file))
  })
  await once(server.listen(0, SERVER), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return `http://${SERVER}:${server.address().port}/site`
}

test('a page on a static host lends its cores in a sandbox, and its link outlives a restart', async () => {
  const options = { data: scratch(), signalling: await peerServer(), publicUrl: await staticHost() }
  const first = await startMaster(options)
  const page = await pressStart(await open(first.joinUrl))
  await page.getByText('Far away').waitFor()
  await first.close()
  const master = await startMaster(options)
  expect(master.joinUrl).toBe(first.joinUrl)
  const reachOut = (url) => globalThis.fetch(url, { mode: 'no-cors' }).then(() => 'reached')
  await expect(master.run(`${options.publicUrl}/`, reachOut)).rejects.toMatchObject({ code: 'task-failed' })
  expect(await master.run(6, (n) => n * 7)).toBe(42)
  expect(await master.workers()).toMatchObject([{ kind: 'browser', transport: 'webrtc' }])
  await startWorker(master)
  await master.rotateJoinKey()
  await expect(registerNode(page.url(), { joinTimeoutMs: 1000 })).rejects.toThrow('has been replaced')
})

test("whoever takes a master's id at the PeerServer gets neither its key nor a volunteer", async () => {
  const [signalling, publicUrl] = [await peerServer(), await staticHost()]
  const elsewhere = await startMaster({ signalling: await peerServer(), publicUrl })
  const { key, rendezvous } = parseAddress(elsewhere.joinUrl)
  const joinUrl = elsewhere.joinUrl.replace(/via=[^&]+/, `via=${encodeURIComponent(signalling)}`)
  const src = pinnedPeerId(rendezvous.pin)
  const impostor = new WebSocket(peerServerUrl(new URL(signalling), src, 'mine'))
  onTestFinished(() => impostor.terminate())
  const heard = []
  impostor.on('message', (data) => {
    heard.push(String(data))
    const { type, src: dst, payload } = JSON.parse(data)
    if (payload?.knock) impostor.send(asideSignal(dst, { iceServers: [] }))
    const answer = payload?.sdp?.sdp.replace('actpass', 'active')
    if (type === 'OFFER')
      impostor.send(descriptionSignal({ src, dst, connectionId: payload.connectionId }, 'answer', answer))
  })
  await once(impostor, 'message')
  await expect(registerNode(joinUrl, { joinTimeoutMs: 1500 })).rejects.toThrow(
    'is not the master that the join link names',
  )
  const page = await open(joinUrl)
  const offers = () => heard.filter((text) => text.includes('"OFFER"')).length
  const before = offers()
  await page.getByRole('button', { name: 'Start', exact: true }).click()
  // Without the check, the page would wait 20 s for each connection.
  await expect.poll(offers, { timeout: 15_000 }).toBeGreaterThan(before + 2)
  expect(heard.join()).not.toContain(key)
})

test('a PeerServer that is not there is named', async () => {
  await expect(serveMaster({ port: 0, signalling: 'http://127.0.0.1:9' })).rejects.toMatchObject(
    failure('unreachable', /PeerServer at http:\/\/127.0.0.1:9/),
  )
})

describe('--share, with a stand-in for cloudflared', () => {
  const visitor = (rule) => home({ rule, names: TUNNEL_NAMES })
  const isRunning = (pid) => existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))

  async function share(...flags) {
    const [{ env, pids }, there, stun] = await Promise.all([quickTunnels(), home(), coturn('unused')])
    const master = there.cli(['master', '--data', scratch(), '--share', '--ice-server', `stun:${stun}`, ...flags], {
      env,
    })
    const [, joinUrl, token] = await master.says(/Join link +(\S+)\s+Dashboard +\S+#token=(\S+)\n/)
    const task = join(scratch({ 'task.js': 'export default (n) => n * n' }), 'task.js')
    const own = ['--master', 'http://127.0.0.1:3000', '--token', token]
    const squares = async (...more) =>
      (await there.cli(['run', task, '--range', '0..4', ...own, ...more]).exited).stdout
    const lend = (from, url = joinUrl, ...more) => from.cli(['worker', url, '--slots', '1', ...more], { env })
    return { master, joinUrl, pids, squares, lend }
  }

  async function openAt({ prefix }, url) {
    const words = [...prefix, findChromium()].map((word) => `'${word}'`).join(' ')
    const executablePath = join(scratch({ chromium: `#!/bin/sh\nexec ${words} "$@"\n` }), 'chromium')
    chmodSync(executablePath, 0o755)
    const browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--ignore-certificate-errors'] })
    onTestFinished(() => browser.close())
    const page = await browser.newPage()
    await page.goto(url)
    return page
  }

  test.each([
    ['open', '', 'WebRTC'],
    ['blocked', 'meta l4proto udp drop', 'WebSocket'],
  ])('a tab and a Node worker behind NAT, whose UDP is %s, make a quorum', async (_, rule, transport) => {
    const { master, joinUrl, squares, lend } = await share('--open')
    expect(joinUrl).toMatch(/^https:\/\/quick-1\.trycloudflare\.com\/#key=/)
    expect(master.stderr.match(/through Cloudflare/g)).toHaveLength(1)
    expect((await lend(await visitor(rule)).says(/Joined over (\w+)/))[1]).toBe(transport)
    const page = await pressStart(await openAt(await visitor(rule), joinUrl))
    expect(await page.getByRole('status').textContent()).toContain(`over ${transport}`)
    expect(await squares('--verify', '2')).toBe('0\n1\n4\n9\n')
  })

  test('callers are limited by their own addresses', async () => {
    const { joinUrl, lend } = await share('--limits', 'connectionsPerAddress=1')
    const [one, other] = [await visitor(), await visitor()]
    const join = async (from) => (await lend(from, joinUrl, '--transport', 'websocket').says(/Joined|its limit/))[0]
    expect([await join(one), await join(one), await join(other)]).toEqual(['Joined', 'its limit', 'Joined'])
  })

  test('a tunnel that dies is replaced, and none outlives a master that is killed', async () => {
    const { master, pids, squares, lend } = await share()
    process.kill(pids()[0], 'SIGKILL')
    const [, next] = await master.says(/new join link: (https:\/\/quick-2\S+)\n/)
    await lend(await visitor(), next).says(/Joined/)
    expect([await squares(), isRunning(pids()[1])]).toEqual(['0\n1\n4\n9\n', true])
    master.child.kill('SIGKILL')
    await eventually(() => expect(isRunning(pids()[1])).toBe(false))
  })
})
