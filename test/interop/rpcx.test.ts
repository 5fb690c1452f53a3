import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer, connect as dial } from 'node:net'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import * as grpc from '@grpc/grpc-js'
import { loadSync } from '@grpc/proto-loader'
import { expect, onTestFinished, test } from 'vitest'
import { connectRpcx, plugins, serveGateway } from '../../index.ts'
import { requirePeerDependency } from '../../interop/peer-dependency.ts'
import { ERROR_KEY, encodeFrame, FrameParser } from '../../interop/rpcx/frame.ts'
import { pressStart, useBrowser } from '../support/browser.ts'
import { count, failure, later, startMaster, startNode } from '../support/cluster.ts'
import { certificate, cli, freePort, scratch, start } from '../support/processes.ts'
import { closing, post } from '../support/rpcx.ts'

const open = useBrowser()
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')
const PROTO = `syntax = "proto3"; package demo;
  message Args { int64 A = 1; int64 B = 2; } message Reply { int64 C = 1; }
  service Arith { rpc Mul(Args) returns (Reply); rpc Fail(Args) returns (Reply); rpc Wait(Args) returns (Reply); rpc Reserved(Args) returns (Reply);
    rpc Absent(Args) returns (Reply); }`

async function arithMaster(options, extra = {}) {
  const master = await startMaster({ rpcxPort: 0, ...options })
  const Arith = {
    Mul: ({ A, B }, ctx) =>
      Object.assign(ctx.replyMeta, ctx.meta) && { C: typeof A === 'bigint' ? A * BigInt(B) : A * B },
    Echo: (args) => args,
    Fail: ({ A } = {}) => Promise.reject(Object.assign(new Error('naïve\r\nX: 100%'), A && { code: 'NOT_FOUND' })),
    ...extra,
  }
  await startNode(master, { Arith })
  return master
}

const errorOf = ({ status, headers }) => [
  status,
  headers.get('X-RPCX-MessageStatusType'),
  headers.get('X-RPCX-ErrorMessage'),
]

test('curl and Python get Arith.Mul through the gateway, answered by a browser tab', async () => {
  const master = await startMaster({ host: '0.0.0.0' })
  await master.deploy('Arith', join(scratch({ 'a.js': 'export const Mul = ({ A, B }) => ({ C: A * B })' }), 'a.js'))
  await pressStart(await open(master.joinUrl))
  const gateway = cli(['gateway', '--master', master.url, '--port', '0', '--failmode', '0', '--selectmode', '2'], {
    env: { MANYHANDS_TOKEN: master.token },
  })
  const [url] = await gateway.says(/http:\S+/)
  const headers = {
    'X-RPCX-ServicePath': 'Arith',
    'X-RPCX-ServiceMethod': 'Mul',
    'X-RPCX-SerializeType': '1',
    'X-RPCX-Meta': `__AUTH=${master.token}`,
  }
  const curl = start('curl', [
    '-sS',
    '--noproxy',
    '*',
    url,
    '-d',
    '{"A":10, "B":20}',
    ...Object.entries(headers).flatMap((pair) => ['-H', pair.join(': ')]),
  ])
  const source = `import json, sys, urllib.request as u
print(json.load(u.build_opener(u.ProxyHandler({})).open(u.Request(sys.argv[1], b'{"A":10, "B":20}', json.loads(sys.argv[2]))))['C'])`
  const python = start('python3', ['-c', source, url, JSON.stringify(headers)])
  expect([(await curl.exited).stdout, (await python.exited).stdout]).toEqual(['{"C":200}', '200\n'])
  expect(errorOf(await post(url, '{}'))).toEqual([200, 'Error', expect.stringContaining('missing')])
  expect((await gateway.kill('SIGTERM')).status).toBe(0)
})

test('the reference request gets the reference reply, byte for byte, and a heartbeat its echo', async () => {
  const master = await arithMaster({ plugins: [{ name: 'anyone', accept: () => 'guest' }] })
  const socket = dial(master.rpcxPort, '127.0.0.1')
  const exchange = async (bytes) => socket.write(bytes) && (await once(socket, 'data'))[0]
  const names = '00000005 4172697468 00000003 4d756c 00000000'
  expect(await exchange(hex(`08 00 00 30 0000000000000001 0000001f ${names} 00000007 82a1410aa14214`))).toEqual(
    hex(`08 00 80 30 0000000000000001 0000001d ${names} 00000005 81a143ccc8`),
  )
  const beat = 'ffffffffffffffff 00000019 00000000 00000000 00000000 00000009 d30102030405060708'
  expect(await exchange(hex(`08 00 40 30 ${beat}`))).toEqual(hex(`08 00 c0 30 ${beat}`))
  socket.destroy()
})

test.each(['master', 'gateway'])(
  'rpcx over HTTP on the %s: codecs, metadata, ids, gzip and errors',
  async (flavour) => {
    const reverse = { decode: (bytes) => [...bytes], encode: (list) => Uint8Array.from(list.toReversed()) }
    const noted = later()
    const master = await arithMaster(
      { codecs: { 9: reverse }, protos: [join(scratch({ 'a.proto': PROTO }), 'a.proto')] },
      { Note: noted.resolve },
    )
    const { url } =
      flavour === 'master'
        ? master
        : await closing(serveGateway({ port: 0, registry: `peer2peer://127.0.0.1:${master.rpcxPort}`, gzip: true }))
    const call = (body, headers) => post(url, body, { Authorization: `Bearer ${master.token}`, ...headers })
    const bytes = async (...args) => Buffer.from(await (await call(...args)).arrayBuffer())

    const first = await call('{"A":9007199254740993,"B":2}', {
      MessageID: '18446744073709551615',
      MesssageType: '0',
      Meta: 'a=x+y&a=2&%C3%A9=%C3%BC',
    })
    expect(await first.text()).toBe('{"C":18014398509481986}')
    expect(
      ['MessageID', 'MessageStatusType', 'MessageType', 'MesssageType'].map((name) =>
        first.headers.get(`X-RPCX-${name}`),
      ),
    ).toEqual(['18446744073709551615', flavour === 'master' ? null : 'Normal', '1', '1'])
    expect(Object.fromEntries(new URLSearchParams(first.headers.get('X-RPCX-Meta')))).toEqual({ a: 'x y', é: 'ü' })
    expect(await bytes(hex('82 a141 ce00100000 a142 ce00100000'), { SerializeType: '3' })).toEqual(
      hex('81 a143 d30000010000000000'),
    )
    expect(await bytes(hex('cf ffffffffffffffff'), { SerializeType: '3', ServiceMethod: 'Echo' })).toEqual(
      hex('cf ffffffffffffffff'),
    )
    expect(await bytes(hex('08 0a 10 14'), { SerializeType: '2' })).toEqual(hex('08 c801'))
    expect([
      await bytes(hex('00ff'), { SerializeType: '0', ServiceMethod: 'Echo' }),
      await bytes(hex('0102'), { SerializeType: '9', ServiceMethod: 'Echo' }),
    ]).toEqual([hex('00ff'), hex('0201')])
    const long = JSON.stringify('a'.repeat(5000))
    expect(String(await bytes(gzipSync(long), { ServiceMethod: 'Echo', 'Content-Encoding': 'gzip' }))).toBe(long)
    expect([await bytes('7', { ServiceMethod: 'Note', Oneway: 'true' }), await noted]).toEqual([hex(''), 7])
    expect(
      (await post(url, 'tick', { Heartbeat: 'true', ServicePath: '' })).headers.get('X-RPCX-ErrorMessage'),
    ).toBeNull()

    const status = (code) => (flavour === 'master' ? code : 200)
    for (const [body, headers, code, text] of [
      ['{}', { ServicePath: '' }, 200, 'empty servicepath'],
      ['{}', { ServiceMethod: '' }, 200, 'empty servicemethod'],
      ['{}', { SerializeType: '' }, 200, 'empty serialized type'],
      ['{}', { MessageID: '-1' }, 200, /64-bit/],
      ['{}', { Authorization: 'wrong' }, 401, /token.*wrong/],
      ['{}', { SerializeType: '4' }, 500, 'can not find codec for 4'],
      ['{}', { ServicePath: 'Arith2' }, 500, "rpcx: can't find service Arith2"],
      ['{}', { ServiceMethod: 'Div' }, 500, "rpcx: can't find method Div"],
      ['{', {}, 500, /cannot be decoded/],
      ['{}', { ServiceMethod: 'Fail' }, 500, 'na%C3%AFve%0AX: 100%25'],
      [gzipSync(Buffer.alloc(1e8)), { 'Content-Encoding': 'gzip' }, 500, /unpacks to over/],
    ]) {
      expect(errorOf(await call(body, headers))).toEqual([
        status(code),
        'Error',
        typeof text === 'string' ? text : expect.stringMatching(text),
      ])
    }

    const jsonRpc = async (body) =>
      (
        await fetch(`${url}/any`, {
          method: 'POST',
          body,
          headers: { 'X-JSONRPC-2.0': 'true', Authorization: master.token },
        })
      ).text()
    expect(await jsonRpc('{"jsonrpc":"2.0","id":9007199254740993,"method":"Arith.Mul","params":{"A":10,"B":20}}')).toBe(
      '{"jsonrpc":"2.0","result":{"C":200},"id":9007199254740993}',
    )
    const codes = await Promise.all(
      ['[]', '{"jsonrpc":"2.0","id":1,"method":"Mul"}', '{"jsonrpc":"2.0","id":"a","method":"Arith.Div"}'].map(jsonRpc),
    )
    expect(codes.map((text) => JSON.parse(text).error.code)).toEqual([-32700, -32601, -32603])
    expect(await jsonRpc('{"jsonrpc":"2.0","method":"Arith.Echo"}')).toBe('')
    master.plugins.add(plugins.rateLimit({ perSecond: 0.001, burst: 1 }))
    await call('{}')
    expect(await (await call('{}')).text()).toBe('request reached rate limit')
  },
)

test('200 calls at once with one message id each get their own answer, past a server that is down', async () => {
  const master = await arithMaster({}, { Slow: (n) => new Promise((resolve) => setTimeout(resolve, (n * 7) % 50, n)) })
  const registry = `multiple://127.0.0.1:${await freePort()},tcp@127.0.0.1:${master.rpcxPort}`
  const { url } = await closing(
    serveGateway({ port: 0, registry, lendToken: master.token, cors: ['https://app.example'] }),
  )
  const answers = await Promise.all(
    count(200).map((n) => post(url, `${n}`, { ServiceMethod: 'Slow', MessageID: '12345678' })),
  )
  expect(await Promise.all(answers.map((answer) => answer.json()))).toEqual(count(200))
  expect(new Set(answers.map(({ headers }) => headers.get('X-RPCX-MessageID')))).toEqual(new Set(['12345678']))
  const [ours, theirs] = await Promise.all(
    ['https://app.example', 'https://other.example'].map((Origin) => post(url, '{}', { Origin })),
  )
  expect([ours.headers.get('Access-Control-Allow-Origin'), theirs.status]).toEqual(['https://app.example', 403])
})

test('our client reaches an rpcx server by TCP, TLS, CONNECT and WebSocket', async () => {
  const tls = certificate()
  const [plain, secure] = await Promise.all([
    arithMaster({ token: 't' }),
    startMaster({ token: 't', rpcxPort: 0, tls, plugins: [{ name: 'stub', wrapCall: async () => ({ C: 200 }) }] }),
  ])
  const { host } = new URL(plain.url)
  for (const [address, options] of [
    [`127.0.0.1:${plain.rpcxPort}`],
    [`http@${host}`],
    [`ws@${host}`],
    [`tcp@127.0.0.1:${secure.rpcxPort}`, { tls: { ca: readFileSync(tls.cert) } }],
  ]) {
    await using client = await connectRpcx(address, { token: 't', ...options })
    expect(await client.call('Arith.Mul', { A: 10, B: 20 })).toEqual({ C: 200 })
  }
  await using stranger = await connectRpcx(`127.0.0.1:${plain.rpcxPort}`)
  await expect(stranger.call('Arith.Mul', {})).rejects.toMatchObject({ code: 'unauthorized' })
})

test('the client keeps one connection, sends heartbeats, and lets an idle one go', async () => {
  const sockets = []
  let heartbeats = 0
  const server = createServer((socket) => {
    const parser = new FrameParser()
    sockets.push(socket.on('error', () => {}))
    socket.on('data', (chunk) => {
      for (const frame of parser.push(chunk)) {
        heartbeats += frame.heartbeat
        const failed = frame.method === 'Fail' && { error: true, meta: { [ERROR_KEY]: 'from Go' } }
        socket.write(
          Buffer.concat([
            encodeFrame({ ...frame, oneWay: true, payload: hex('') }),
            encodeFrame({ ...frame, response: true, ...failed }),
          ]),
        )
      }
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  await using client = await connectRpcx(`127.0.0.1:${server.address().port}`, { heartbeatMs: 200, idleTimeoutMs: 700 })
  expect(await Promise.all(count(50).map((n) => client.call('S.Echo', n)))).toEqual(count(50))
  await expect(client.call('S.Fail')).rejects.toMatchObject(failure('service-failed', 'from Go'))
  await once(sockets[0], 'close')
  expect([sockets.length, heartbeats > 0]).toEqual([1, true])
})

test('a bad, huge, bombing or slow frame costs only its own connection, and one that has idled as long is kept', async () => {
  const master = await arithMaster()
  const idle = dial(master.rpcxPort, '127.0.0.1')
  await once(idle, 'connect')
  await using client = await connectRpcx(`127.0.0.1:${master.rpcxPort}`, { token: master.token })
  const frame = {
    serializeType: 1,
    sequence: 1n,
    service: 'Arith',
    method: 'Mul',
    meta: {},
    payload: Buffer.alloc(1e8),
    gzip: true,
  }
  const small = encodeFrame({ ...frame, payload: hex('7b7d') })
  const attacks = [
    Buffer.from('GET / HTTP/1.1\r\n'),
    hex('08 00 00 10 0000000000000001 ffffffff'),
    encodeFrame(frame),
    small.subarray(0, 20),
    small,
  ]
  const closed = attacks.map((bytes) => {
    const socket = dial(master.rpcxPort, '127.0.0.1')
      .on('error', () => {})
      .resume()
    socket.write(bytes)
    return new Promise((resolve) => socket.on('close', resolve))
  })
  const slowBody = dial(new URL(master.url).port, '127.0.0.1')
  slowBody.write(
    'POST /Arith HTTP/1.1\r\nHost: a\r\nX-RPCX-ServiceMethod: Mul\r\nX-RPCX-SerializeType: 1\r\nContent-Length: 9\r\n\r\n{',
  )
  expect(await client.call('Arith.Mul', { A: 2, B: 3 })).toEqual({ C: 6 })
  expect(String((await Promise.all([once(slowBody, 'data'), ...closed]))[0])).toContain('did not arrive in time')
  slowBody.destroy()
  idle.write(encodeFrame({ ...frame, meta: { __AUTH: master.token }, payload: Buffer.from('{"A":2,"B":5}') }))
  expect(String((await once(idle, 'data'))[0])).toContain('{"C":10}')
  idle.destroy()
  expect(await client.call('Arith.Mul', { A: 2, B: 4 })).toEqual({ C: 8 })
})

test('a grpc-js client gets answers, metadata, deadlines and status codes', async () => {
  const file = join(scratch({ 'a.proto': PROTO }), 'a.proto')
  const stopped = later()
  const master = await arithMaster(
    { grpcPort: 0, protos: [file] },
    {
      Wait: (_, { signal }) => once(signal, 'abort').then(stopped.resolve),
      Reserved: (_, { replyMeta }) =>
        Object.assign(replyMeta, {
          user: 'r',
          USER: 'u',
          Connection: 'x',
          te: 'x',
          'content-length': '9',
          'a-BIN': 'x',
          etag: '1',
          ETag: '2',
        }) && {},
    },
  )
  const { Arith } = grpc.loadPackageDefinition(loadSync(file, { keepCase: true, longs: String })).demo
  const client = new Arith(`127.0.0.1:${master.grpcPort}`, grpc.credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  })
  onTestFinished(() => client.close())
  const call = (method, args, { token = master.token, ...options } = {}) =>
    new Promise((resolve) => {
      let value
      const metadata = new grpc.Metadata()
      metadata.add('authorization', `Bearer ${token}`)
      metadata.add('user', 'u')
      client[method](args, metadata, options, (_, reply) => {
        value = reply
      }).on('status', ({ code, metadata: trailer }) => resolve([grpc.status[code], value, trailer.get('user')[0]]))
    })
  expect(await call('Mul', { A: '9007199254740993', B: 2 })).toEqual(['OK', { C: '18014398509481986' }, 'u'])
  expect(await call('Reserved', {})).toEqual(['OK', {}, 'u'])
  const failures = [
    call('Fail', {}),
    call('Fail', { A: 1 }),
    call('Absent', {}),
    call('Mul', {}, { token: 'x' }),
    call('Wait', {}, { deadline: Date.now() + 1000 }),
  ]
  expect((await Promise.all(failures)).map(([status]) => status)).toEqual([
    'UNKNOWN',
    'NOT_FOUND',
    'UNIMPLEMENTED',
    'UNAUTHENTICATED',
    'DEADLINE_EXCEEDED',
  ])
  await stopped
  expect(() => requirePeerDependency('absent-client', 'That system')).toThrow('npm install absent-client')
})
