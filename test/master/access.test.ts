import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { connect as dial } from 'node:net'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { connect, range, registerNode, serveMaster } from '../../index.ts'
import { addressKey } from '../../interop/listening/admission.ts'
import { createApp } from '../../master/server/http/app.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import { NOTICES, PROTOCOL_VERSION, REQUESTS } from '../../shared/protocol/messages.ts'
import { descriptionSignal } from '../../shared/protocol/signalling.ts'
import { pressStart, useBrowser } from '../support/browser.ts'
import {
  answering,
  count,
  logged,
  offer,
  openPeer,
  openSocket,
  pack,
  puppet,
  startMaster,
  startWorker,
} from '../support/cluster.ts'
import { certificate, freePort, masterProcess, scratch, workerProcess } from '../support/processes.ts'

const body = new Uint8Array(0)
const job = 'absent'
const task = { code: 'a'.repeat(64), seed: '', timeoutMs: 1 }
const policy = { retries: 0, onError: 'fail', priority: 0, where: {} }

/** For every message: the least credential that may send it, and fields that pass its schema. */
const MESSAGES = {
  batch: ['master', { lease: 1, job: 1, task, start: 0, count: 0, body }],
  revoke: ['master', { lease: 1 }],
  unload: ['master', { job: 1 }],
  result: ['key', { lease: 1, count: 0, busyMs: 0, body }],
  progress: ['key', { lease: 1, fraction: 0 }],
  log: ['key', { lease: 1, index: 0, level: 'info', text: '' }],
  checkpoint: ['key', { lease: 1, index: 0, body }],
  change: ['key', { slots: 0, name: '' }],
  asset: ['key', { job: 1, hash: task.code }],
  standing: ['key', {}],
  say: ['key', { level: 'info', text: '' }],
  invoke: ['master', { name: 'A.b', requestId: '', timeoutMs: 1, body }],
  offer: ['token', { services: [] }],
  call: ['token', { name: 'A.b', requestId: '', body }],
  services: ['token', {}],
  deploy: ['token', { name: 'A', methods: [], body }],
  undeploy: ['token', { name: 'A' }],
  submit: ['token', { job: 'new', name: '', policy, timeoutMs: 1, total: 0, code: body, map: body, body }],
  feed: ['token', { job, start: 0, count: 0, last: true, body }],
  demand: ['token', { job, fed: 0 }],
  read: ['token', { job, order: 'input', cursor: 0 }],
  watch: ['token', { job, logCursor: 0 }],
  cancel: ['token', { job }],
  delete: ['token', { job }],
  logs: ['token', { last: 1, wait: false }],
  overview: ['token', {}],
  remove: ['token', { worker: '' }],
  pardon: ['token', { volunteer: '' }],
  rotate: ['token', { evict: false }],
  reserve: ['token', { hashes: [] }],
  upload: ['token', { sizes: [], body }],
  open: ['token', { job: 'pool', name: '', policy, timeoutMs: 1, code: body, map: body, body }],
  push: ['token', { session: '', start: 0, count: 0, round: 0, position: 0, sharedBytes: 0, body }],
  pull: ['token', { session: '', cursor: 0, logCursor: 0 }],
  withdraw: ['token', { session: '', spans: [] }],
  close: ['token', { session: '', cancelled: false }],
  about: ['token', {}],
  jobs: ['token', {}],
  workers: ['token', {}],
  masters: ['master', { urls: [] }],
  relay: ['token', { name: 'A.b', requestId: '', node: '', timeoutMs: 1, body }],
  acquire: ['token', { name: 'a', holder: '', leaseMs: 1 }],
  renew: ['token', { name: 'a', holder: '', leaseMs: 1 }],
  release: ['token', { name: 'a', holder: '' }],
  publish: ['token', { topic: 'a', body }],
  follow: ['token', { stream: 'events' }],
}
const PEER_OWN = ['hello', 'ping', 'pong', 'abort', 'error', 'bye']
const ROUTES = {
  'GET /healthz': 'none',
  'GET /project.json': 'none',
  'GET /metrics': 'token',
  'POST /download': 'token',
}
const RANKS = ['none', 'key', 'token', 'master']

describe.each(['none', 'key', 'token'])('with the credential "%s"', (credential) => {
  let master
  beforeAll(async () => {
    master = await serveMaster({ port: 0 })
  })
  afterAll(() => master.close())
  const secret = () => ({ key: master.joinUrl.split('=')[1], token: master.token })[credential]
  const may = (needed) => RANKS.indexOf(credential) >= RANKS.indexOf(needed)

  test('every message is allowed or refused as the table says', async () => {
    expect([...Object.keys(MESSAGES), ...PEER_OWN].sort()).toEqual(Object.keys({ ...NOTICES, ...REQUESTS }).sort())
    for (const [type, [needed, fields]] of Object.entries(MESSAGES)) {
      const peer = await openPeer(master)
      if (credential !== 'none')
        await peer.request('hello', { protocol: PROTOCOL_VERSION, [credential]: secret(), worker: offer({ slots: 0 }) })
      // A refused notice ends the link, so a round trip after it tells.
      const answered = () =>
        new Promise((resolve, reject) => Object.assign(peer, { onRoundTrip: resolve, onEnd: reject }).ping())
      const outcome = type in REQUESTS ? peer.request(type, fields) : (peer.send(type, fields) ?? answered())
      const refused = await outcome.then(
        () => false,
        ({ code }) => code === 'unauthorized',
      )
      expect([type, refused]).toEqual([type, !may(needed)])
      await peer.close()
    }
  })

  test('every route of the REST API, and every way into rpcx, needs the token', async () => {
    const { paths } = await (
      await fetch(`${master.url}/v1/openapi.json`, { headers: { Authorization: master.token } })
    ).json()
    const rest = Object.entries(paths).flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => [method, path.replace('{id}', 'A.b')]),
    )
    const rpcx = { 'X-RPCX-ServicePath': 'A', 'X-RPCX-ServiceMethod': 'b', 'X-RPCX-SerializeType': '1' }
    for (const [method, path, more] of [
      ...rest,
      ['get', '/v1/openapi.json'],
      ['post', '/', rpcx],
      ['get', '/healthz', rpcx],
    ]) {
      const { status } = await fetch(master.url + path, {
        method,
        headers: { ...more, ...(secret() && { Authorization: secret() }) },
      })
      expect([method, path, status === 401]).toEqual([method, path, credential !== 'token'])
    }
  })

  test('every route is allowed or refused as the table says', async () => {
    const served = createApp({}, {}, () => {}).routes.map(({ method, path }) => `${method} ${path}`)
    const pages = /^GET \/($|assets\/|\w+\.(html|js)$|dashboard$|sandbox$)/
    expect(new Set(served.filter((route) => !route.startsWith('ALL') && !pages.test(route)))).toEqual(
      new Set(Object.keys(ROUTES)),
    )
    for (const route of new Set(served.filter((each) => !each.startsWith('ALL')))) {
      const [method, path] = route.split(' ')
      const headers = credential === 'none' ? {} : { Authorization: `Bearer ${secret()}` }
      const response = await fetch(master.url + path, {
        method,
        headers,
        body: method === 'GET' ? undefined : `token=${secret()}`,
      })
      expect([route, response.status === 401]).toEqual([route, !may(ROUTES[route] ?? 'none')])
      expect(response.headers.get('Access-Control-Allow-Origin')).toBeNull()
      const text = await response.text()
      if (credential !== 'token')
        expect(text).not.toMatch(new RegExp(`${master.token}|${master.joinUrl.split('=')[1]}`))
    }
  })
})

test('nothing that a volunteer sends harms the master or a job', async () => {
  const master = await startMaster()
  const answers = {
    'too many results': ({ lease }) => ({ lease, count: 5, body: pack(count(5)) }),
    'fewer values than counted': ({ lease }) => ({ lease, count: 1, body }),
    'more values than counted': ({ lease }) => ({ lease, count: 1, body: pack([1, 2]) }),
    'an unknown tag': ({ lease }) => ({ lease, count: 1, body: Uint8Array.of(99) }),
    'a huge declared array': ({ lease }) => ({ lease, count: 1, body: Uint8Array.of(11, 255, 255, 255, 127) }),
    'endless nesting': ({ lease }) => ({ lease, count: 1, body: Buffer.alloc(200_000, Uint8Array.of(11, 1)) }),
    'a negative count': ({ lease }) => ({ lease, count: -1, body }),
  }
  const squares = master.map(range(0, 50), (n) => n * n)
  for (const [name, answer] of Object.entries(answers)) {
    const peer = await puppet(master, (batch, self) => self.send('result', { busyMs: 1, ...answer(batch) }))
    expect([name, (await peer.closed).code]).toEqual([name, 'protocol'])
  }
  const meddler = await puppet(master, undefined, { slots: 0, ...JSON.parse('{"__proto__":{"polluted":1}}') })
  const twice = (batch, peer) => {
    meddler.send('result', { lease: batch.lease, count: 1, busyMs: 1, body: pack(['forged']) })
    meddler.request('standing', {}).then(() => count(2).map(() => answering((n) => n * n)(batch, peer)))
  }
  await puppet(master, twice)
  expect(await squares.results()).toEqual(count(50).map((n) => n * n))
  expect({}.polluted).toBeUndefined()

  for (const frame of ['text', Buffer.alloc(3), Buffer.alloc(100, 255), Buffer.alloc(LIMITS.frameBytes + 1)]) {
    const socket = await openSocket(master)
    socket.send(frame)
    await once(socket, 'close')
  }
  const boaster = await openPeer(master)
  boaster.send('result', { body: new Uint8Array(MiB) })
  expect((await boaster.closed).code).toBe('limit-exceeded')
})

test('signalling passes nothing on, survives nonsense, and never probes an address that a caller names', async () => {
  const master = await startMaster()
  const canary = createSocket('udp4')
  await once(canary.bind(0, '127.0.0.1'), 'listening')
  onTestFinished(() => canary.close())
  const packets = []
  canary.on('message', (packet) => packets.push(String(packet)))
  const candidate = `candidate:1 1 UDP 2130706431 127.0.0.1 ${canary.address().port} typ host`
  const fingerprint = `a=fingerprint:sha-256 ${Array(32).fill('AB').join(':')}`
  const sdp = [
    'v=0',
    'm=application 9 UDP/DTLS/SCTP webrtc-datachannel',
    'a=mid:0',
    'a=ice-ufrag:abcd',
    `a=ice-pwd:${'p'.repeat(22)}`,
    fingerprint,
    `a=${candidate}`,
  ]
  const route = { src: 'master', dst: 'victim', connectionId: 'c' }

  const [victim, caller] = await Promise.all(['victim', 'caller'].map((id) => openSocket(master, `peerjs?id=${id}`)))
  const overheard = []
  victim.on('message', (data) => overheard.push(JSON.parse(data).type))
  const answered = new Promise((resolve) =>
    caller.on('message', (data) => JSON.parse(data).type === 'ANSWER' && resolve()),
  )
  caller.send(descriptionSignal(route, 'offer', sdp.join('\r\n')))
  caller.send(
    JSON.stringify({
      type: 'CANDIDATE',
      dst: 'victim',
      payload: { connectionId: 'c', candidate: { candidate, sdpMid: '0' } },
    }),
  )
  await answered
  for (const nonsense of [
    '{',
    '[]',
    descriptionSignal(route, 'offer', 'v=0\r\n\0'),
    descriptionSignal(route, 'offer', 'x'.repeat(20_000)),
  ]) {
    const socket = await openSocket(master, 'peerjs?id=x')
    socket.send(nonsense)
    await once(socket, 'close')
  }
  // A whole ICE exchange with someone else gives any probe the time to have been sent.
  expect((await startWorker(master)).transport).toBe('webrtc')
  await new Promise((resolve) => canary.once('message', resolve).send('last', canary.address().port, '127.0.0.1'))
  expect([packets, overheard.filter((type) => type !== 'OPEN')]).toEqual([['last'], []])
})

test.each([
  ['connectionsPerAddress', (master) => puppet(master)],
  ['joinsPerAddressPerMinute', (master) => puppet(master).then((peer) => peer.close())],
  ['handshakes', (master) => openPeer(master)],
])('past the limit on %s, a caller is refused by name, and those inside are unharmed', async (name, occupy) => {
  const master = await startMaster({ limits: { [name]: 3 } })
  await puppet(
    master,
    answering((n) => n),
    { tags: ['inside'] },
  )
  for (const _ of count(name === 'handshakes' ? 3 : 2)) await occupy(master)
  await expect(connect(master.dashboardUrl)).rejects.toMatchObject({
    code: 'limit-exceeded',
    message: expect.stringContaining(`limits.${name}`),
  })
  expect(await master.map(range(0, 2), (n) => n, { where: { tags: ['inside'] } }).results()).toEqual([0, 1])
})

test('a flood of messages, and half-sent ones, cost only their sender', async () => {
  const master = await startMaster({ limits: { arrivingBytes: MiB } })
  const [flooder, hoarder, bystander] = await Promise.all(count(3).map(() => puppet(master)))
  for (const _ of count(10 * LIMITS.messagesPerSecond)) flooder.send('pong', { n: 0 })
  hoarder.send('result', { lease: 1, count: 1, busyMs: 1, body: new Uint8Array(2 * MiB) })
  expect((await Promise.all([flooder.closed, hoarder.closed])).map(({ code }) => code)).toEqual([
    'limit-exceeded',
    'limit-exceeded',
  ])
  expect((await bystander.request('standing', {})).workers).toBe(1)
  expect(['2001:db8::1', '2001:db8:0:0:ff::2', '::ffff:10.0.0.1'].map(addressKey)).toEqual([
    '2001:db8:0:0::/64',
    '2001:db8:0:0::/64',
    '10.0.0.1',
  ])
})

test("another site's page cannot open a socket, even under the master's own name", async () => {
  const master = await startMaster({ open: true })
  for (const headers of [
    { Origin: 'https://other.example' },
    { Origin: 'null' },
    { Origin: 'http://rebound.example', Host: 'rebound.example' },
  ]) {
    const [error] = await once(new WebSocket(`${master.url.replace('http', 'ws')}/link`, { headers }), 'error')
    expect(error.message).toContain('403')
  }
})

test('a rotated key shuts out the old link, is kept, and reaches no log', async () => {
  const data = scratch()
  const master = await startMaster({ data })
  const old = { url: master.url, joinUrl: master.joinUrl }
  const insider = await puppet(old)
  expect(await master.rotateJoinKey()).toBe(master.joinUrl)
  await expect(registerNode(old.joinUrl)).rejects.toThrow('key is wrong')
  expect(insider.ended).toBeUndefined()
  const key = (await master.rotateJoinKey({ evict: true })).split('=')[1]
  expect((await insider.closed).message).toContain('replaced')
  await logged(master, ({ event }) => event === 'worker-left')
  for await (const { text } of master.logs()) expect(text).not.toMatch(/[0-9a-f]{32}/)
  await master.close()
  expect((await startMaster({ data })).joinUrl).toContain(key)
})

describe('behind other parts', () => {
  const open = useBrowser()

  test('--tls-cert and --tls-key serve HTTPS to tabs and Node workers', async () => {
    const { cert, key } = certificate()
    const master = await masterProcess(['--tls-cert', cert, '--tls-key', key])
    expect(master.joinUrl).toMatch(/^https:/)
    await pressStart(await open(master.joinUrl, { ignoreHTTPSErrors: true }))
    expect((await workerProcess(master.joinUrl, [], { env: { NODE_EXTRA_CA_CERTS: cert } })).stderr).toContain('WebRTC')
  })

  test.each([
    ['strips', true],
    ['keeps', false],
  ])('a proxy that %s its path prefix serves the page, the dashboard and workers', async (_, strips) => {
    const port = await freePort()
    const inner = (path) => (strips ? path.replace('/a/b', '') : path)
    const proxy = createServer((incoming, response) => {
      if (!incoming.url.startsWith('/a/b/')) return response.writeHead(404).end()
      const onAnswer = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers))
      incoming.pipe(
        request(
          { port, host: '127.0.0.1', path: inner(incoming.url), method: incoming.method, headers: incoming.headers },
          onAnswer,
        ),
      )
    }).on('upgrade', (incoming, socket) => {
      const headers = Object.entries({ ...incoming.headers, host: 'inner' }).map((pair) => pair.join(': '))
      const upstream = dial(port, '127.0.0.1').on('error', () => socket.destroy())
      upstream.write([`GET ${inner(incoming.url)} HTTP/1.1`, ...headers, '', ''].join('\r\n'))
      socket
        .on('error', () => upstream.destroy())
        .pipe(upstream)
        .pipe(socket)
    })
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void proxy.close())
    const master = await startMaster({ port, publicUrl: `http://127.0.0.1:${proxy.address().port}/a/b` })
    await pressStart(await open(master.joinUrl))
    await startWorker(master)
    await (await open(master.dashboardUrl)).getByRole('cell', { name: 'Node' }).waitFor()
    expect(await master.run(2, (n) => n * 2, { where: { kind: 'browser' } })).toBe(4)
  })
})
