/** What Go's rpcx does. The bytes were recorded from its source of July 2026, built and run. */
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer, connect as dial } from 'node:net'
import { connect as dialTls } from 'node:tls'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { connectRpcx, serveGateway } from '../../index.ts'
import { entryAt } from '../../interop/registry/backend.ts'
import { ERROR_KEY, encodeFrame, FrameParser } from '../../interop/rpcx/frame.ts'
import { packForGo } from '../../interop/rpcx/msgpack.ts'
import { count, later, startMaster, startNode } from '../support/cluster.ts'
import { certificate } from '../support/processes.ts'
import { closing, post } from '../support/rpcx.ts'

const hex = (text) => Buffer.from(text, 'hex')
const HEARTBEAT = hex('0800403000000000000000010000001900000000000000000000000000000009d318f325b6690dacf0')
const ECHO = Buffer.from(HEARTBEAT).fill(0xc0, 2, 3)

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return server.address().port
}

/** A server that passes each frame to `onFrame`, with the way to answer it. */
const scripted = (onFrame) =>
  listening(
    createServer((socket) => {
      const parser = new FrameParser()
      socket.on('error', () => {})
      socket.on('data', (chunk) => {
        for (const frame of parser.push(chunk))
          onFrame(frame, () => socket.write(encodeFrame({ ...frame, response: true })))
      })
    }),
  )

async function exchange(master, fields) {
  const socket = dial(master.rpcxPort, '127.0.0.1')
  const meta = { __AUTH: master.token, ...fields.meta }
  socket.write(encodeFrame({ serializeType: 3, sequence: 0n, service: 'S', payload: hex('c0'), ...fields, meta }))
  const [bytes] = await once(socket, 'data')
  socket.destroy()
  return new FrameParser().push(bytes)[0]
}

test('a WebSocket client that sends its frames as text, with an origin, is answered', async () => {
  const { host } = new URL((await startMaster({ open: true })).url)
  const socket = new WebSocket(`ws://${host}/_rpcx_`, {
    origin: 'http://a.example:80',
    headers: { Host: 'a.example:80' },
  })
  await once(socket, 'open')
  socket.send(HEARTBEAT, { binary: false })
  expect((await once(socket, 'message'))[0]).toEqual(ECHO)
  socket.terminate()
})

test('a WebSocket server that wants an origin, and answers in text, is reached', async () => {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0, verifyClient: ({ origin }) => URL.canParse(origin) })
  onTestFinished(() => void server.close())
  server.on('connection', (socket) =>
    socket.on('message', (frame) => socket.send(frame.fill(0x80, 2, 3), { binary: false })),
  )
  await once(server, 'listening')
  await using client = await connectRpcx(`ws@127.0.0.1:${server.address().port}`)
  expect(await client.call('S.Echo', 200)).toBe(200)
})

test.each(['TCP', 'TLS'])('CONNECT with bare line feeds is taken over %s, whole or in pieces', async (kind) => {
  const tls = kind === 'TLS' ? certificate() : undefined
  const target = { host: '127.0.0.1', port: new URL((await startMaster({ tls })).url).port }
  for (const pieces of [['CONNECT /_rpcx_ HTTP/1.0\n\n'], ['CONNECT /_r', 'pcx_ HTTP/1.0\n', '\n']]) {
    const socket = tls ? dialTls({ ...target, ca: readFileSync(tls.cert) }) : dial(target).setNoDelay()
    for (const piece of pieces) await new Promise((resolve) => socket.write(piece, () => setImmediate(resolve)))
    expect(String((await once(socket, 'data'))[0])).toBe('HTTP/1.0 200 Connected to rpcx\n\n')
    socket.write(HEARTBEAT)
    expect((await once(socket, 'data'))[0]).toEqual(ECHO)
    socket.destroy()
  }
})

test.each([
  [{ V: 1.5 }, '81a156ca3fc00000'],
  [0.1, 'cb3fb999999999999a'],
  [Float32Array.of(0.1, 2), '92ca3dcccccdca40000000'],
  [1e19, 'cb43e158e460913d00'],
  [2 ** 63, 'ca5f000000'],
  [-(2 ** 63), 'd38000000000000000'],
  [2n ** 63n, 'cf8000000000000000'],
  [new Map([[0.5, new Set([Number.NaN])]]), '81ca3f00000091ca7fc00000'],
])('MessagePack writes %o as %s', (value, bytes) => {
  expect(Buffer.from(packForGo(value)).toString('hex')).toBe(bytes)
})

test('a float32 comes back as one, an error has its reply metadata, and a deadline of 0 has passed', async () => {
  const master = await startMaster({ rpcxPort: 0 })
  let runs = 0
  const Fail = (_, { replyMeta }) => Promise.reject(Object.assign(replyMeta, { why: 'late' }) && new Error('no'))
  await startNode(master, { S: { Echo: (args) => args, Count: () => ++runs, Fail } })
  expect((await exchange(master, { method: 'Echo', payload: hex('81a156ca3fc00000') })).payload).toEqual(
    hex('81a156ca3fc00000'),
  )
  expect((await exchange(master, { method: 'Fail' })).meta).toMatchObject({ why: 'late', [ERROR_KEY]: 'no' })
  const gateway = await closing(serveGateway({ port: 0, master: master.url }))
  const headers = { ServicePath: 'S', ServiceMethod: 'Fail', Authorization: master.token }
  const rest = { method: 'POST', body: '0', headers: { Authorization: master.token } }
  const answers = [
    post(master.url, '0', headers),
    post(gateway.url, '0', headers),
    fetch(`${master.url}/v1/call/S.Fail`, rest),
  ]
  for (const answer of answers) expect((await answer).headers.get('X-RPCX-Meta')).toBe('why=late')
  const within = async (__ServerTimeout) =>
    (await exchange(master, { method: 'Count', meta: { __ServerTimeout } })).meta[ERROR_KEY]
  expect([await within('0'), await within('-3'), await within('soon'), runs]).toEqual([
    expect.stringMatching(/deadline/),
    expect.stringMatching(/deadline/),
    undefined,
    1,
  ])
})

test('a call to a server that ignores heartbeats runs once, and later calls get a new connection', async () => {
  const [calls, beats] = [[], later()]
  const port = await scripted((frame, answer) => {
    if (!frame.heartbeat) calls.push({ frame, answer })
    else if (frame.sequence === 3n) beats.resolve()
    if (frame.method === 'Quick') answer()
  })
  await using client = await connectRpcx(`tcp@127.0.0.1:${port}`, { heartbeatMs: 20 })
  const slow = client.call('S.Slow', 'slow')
  await beats
  do await client.call('S.Quick').then(() => client.call('S.Never', 0, { timeoutMs: 100 }).catch(() => {}))
  while (calls.filter(({ frame }) => frame.sequence === 0n).length < 2)
  calls[0].answer()
  expect([await slow, calls.filter(({ frame }) => frame.method === 'Slow').length]).toEqual(['slow', 1])
})

test('a server that stalls the dial leaves time for a healthy one', async () => {
  const stalled = await listening(createServer((socket) => socket.on('error', () => {}).resume()))
  const healthy = await scripted((_, answer) => answer())
  const where = `multiple://http@127.0.0.1:${stalled},tcp@127.0.0.1:${healthy}`
  await using client = await connectRpcx(where, { connectTimeoutMs: 60_000 })
  const options = { timeoutMs: 4000, select: 'round-robin' }
  expect(await Promise.all(count(4).map((n) => client.call('S.Echo', n, options)))).toEqual(count(4))
})

test('when every server is slow to connect, a call waits for the first, and does not start afresh with each', async () => {
  const sockets = []
  const dialled = later()
  const slow = () =>
    listening(createServer((socket) => sockets.push(socket.on('error', () => {})) === 3 && dialled.resolve()))
  const places = (await Promise.all(count(3).map(slow))).map((port) => `http@127.0.0.1:${port}`)
  await using client = await connectRpcx(`multiple://${places}`, { connectTimeoutMs: 60_000 })
  const answer = client.call('S.Echo', 7, { timeoutMs: 4000 })
  await dialled
  await once(sockets[0], 'data')
  sockets[0].on('data', (frame) => sockets[0].write(frame.fill(0x80, 2, 3))).write('HTTP/1.0 200 Connected to rpcx\n\n')
  expect(await answer).toBe(7)
})

test('a first call that is still connecting outlasts the closing of its client', async () => {
  const client = await connectRpcx(`127.0.0.1:${await scripted((_, answer) => answer())}`)
  expect((await Promise.all([client.call('S.Echo', 1), client.close()]))[0]).toBe(1)
})

test.each(['tcp@:', ':', 'tcp4@127.0.0.1:', 'tcp4@:'])('the address %s9001 is read as Go reads it', async (head) => {
  await using client = await connectRpcx(head + (await scripted((_, answer) => answer())))
  expect(await client.call('S.Echo', 1)).toBe(1)
})

test.each([
  ['/rpc/Ops/v2/tcp@h:1', ['Ops/v2', 'tcp@h:1']],
  ['/rpc/Ops/v2/h:1', ['Ops/v2', 'h:1']],
  ['/rpc/Ops/unix@/run/ops.sock', ['Ops', 'unix@/run/ops.sock']],
  ['/rpc/Ops/ws@h:1/prefix', ['Ops', 'ws@h:1/prefix']],
  ['/rpc/Ops/v2', []],
])('the key %s is %j', (key, parts) => {
  expect(entryAt('/rpc', key, '').flatMap(({ service, address }) => [service, address])).toEqual(parts)
})
