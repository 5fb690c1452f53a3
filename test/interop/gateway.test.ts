import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connectRpcx, ManyhandsError, plugins, serveGateway } from '../../index.ts'
import { Codecs } from '../../interop/rpcx/codecs.ts'
import { Protos } from '../../interop/rpcx/protos.ts'
import { MSGPACK, PROTOBUF } from '../../interop/rpcx/raw-call.ts'
import { count, failure, later, startMaster, startNode } from '../support/cluster.ts'
import { cli, scratch } from '../support/processes.ts'
import { closing, post } from '../support/rpcx.ts'

const call = async (url, ServiceMethod, headers) =>
  (await post(url, '0', { ServicePath: 'S', ServiceMethod, ...headers })).text()

test('a deadline without end is the longest there is, and costs the node nothing', async () => {
  const master = await startMaster()
  await startNode(master, { S: { Left: (_, { deadline }) => Math.round((deadline - Date.now()) / 86_400_000) } })
  const gateway = await closing(serveGateway({ port: 0, master: master.url }))
  for (const url of [master.url, gateway.url])
    expect(await call(url, 'Left', { Authorization: master.token, Meta: '__ServerTimeout=Infinity' })).toBe('25')
})

test("a gateway's auth is asked about anonymous callers too", async () => {
  const master = await startMaster()
  await startNode(master, { S: { One: () => 1 } })
  const auth = plugins.auth((token) => token === master.token)
  const { url } = await closing(serveGateway({ port: 0, master: master.url, lendToken: master.token, plugins: [auth] }))
  expect(await call(url, 'One')).toMatch(/may not call S.One/)
  expect(await call(url, 'One', { Authorization: `Bearer ${master.token}` })).toBe('1')
})

test('a refused call does not disturb the calls that share its connection', async () => {
  const master = await startMaster({ auth: (token, { method }) => token === 'guest' && method !== 'Denied' })
  const [began, release] = [later(), later()]
  let runs = 0
  await startNode(master, { S: { Slow: () => release.then(() => runs, began.resolve(runs++)), Denied() {} } })
  const { url } = await closing(serveGateway({ port: 0, master: master.url }))
  const slow = call(url, 'Slow', { Authorization: 'guest' })
  await began
  expect(await call(url, 'Denied', { Authorization: 'guest' })).toMatch(/may not call/)
  const refusals = await Promise.all(count(20).map(() => call(url, 'Slow', { Authorization: 'wrong' })))
  expect(refusals.filter((text) => !/token .* is wrong/.test(text))).toEqual([])
  release.resolve()
  expect(await slow).toBe('1')
})

test("a master chooses among its nodes as an outside caller's options say", async () => {
  const master = await startMaster({ rpcxPort: 0 })
  let attempts = 0
  const down = { name: 'down', wrapCall: (call, next) => (call.method === 'Lost' ? lose() : next()) }
  const lose = () => Promise.reject(new ManyhandsError('crashed', `attempt ${++attempts}`))
  for (const [name, latitude] of Object.entries({ north: 60, south: -60 })) {
    const options = { name, group: name, location: { latitude, longitude: 0 }, plugins: [down] }
    await startNode(master, { S: { Who: () => name, Lost() {} } }, options)
  }
  const address = `tcp@127.0.0.1:${master.rpcxPort}`
  const client = await closing(connectRpcx(address, { token: master.token }))
  const answers = async (ask) => new Set(await Promise.all(count(6).map(ask)))
  expect(await answers(() => client.call('S.Who', 0, { group: 'south' }))).toEqual(new Set(['south']))
  expect((await answers((n) => client.call('S.Who', n, { select: 'hash', key: 'k' }))).size).toBe(1)
  await expect(client.call('S.Lost', 0, { failMode: 'failfast' })).rejects.toThrow('attempt 1')

  const near = { select: 'closest', location: { latitude: -50, longitude: 1 }, lendToken: master.token }
  for (const target of [{ master: master.url }, { registry: `peer2peer://${address}` }]) {
    const { url } = await closing(serveGateway({ port: 0, ...target, ...near }))
    expect(await answers(() => call(url, 'Who'))).toEqual(new Set(['"south"']))
  }
  const rest = { method: 'POST', headers: { Authorization: master.token } }
  const url = `${master.url}/v1/call/S.Who?select=closest&location=50.5,-1`
  expect(await answers(async () => (await fetch(url, rest)).json())).toEqual(new Set(['north']))

  await client.close()
  client.notify('S.Who')
  await expect(client.call('S.Who')).rejects.toMatchObject(failure('closed', /S.Who/))
  await expect(connectRpcx()).rejects.toMatchObject(failure('invalid-argument', /needs an address/))
})

test('the keys of maps keep their values', () => {
  const proto = `syntax = "proto3"; message Inner { map<uint64, string> names = 1; }
    message M { map<int64, Inner> byId = 1; repeated Inner more = 2; } service S { rpc Echo(M) returns (M); }`
  const codecs = new Codecs(new Protos([join(scratch({ 'a.proto': proto }), 'a.proto')]))
  const of = { service: 'S', method: 'Echo', part: 'args' }
  const echo = (type, value) => codecs.decode(type, codecs.encode(type, value, of), of)
  const message = { byId: { '-5': { names: { '18446744073709551615': 'a' } } }, more: [{ names: { 7: 'b' } }] }
  expect(echo(PROTOBUF, message)).toEqual(message)
  const mixed = { numbered: new Map([[1, { a: [] }]]), empty: {} }
  expect(echo(MSGPACK, mixed)).toEqual(mixed)
})

test('--registry wins over MANYHANDS_MASTER, and cannot stand beside --master', async () => {
  const master = await startMaster({ rpcxPort: 0 })
  await startNode(master, { S: { One: () => 1 } })
  const flags = ['gateway', '--port', '0', '--registry', `peer2peer://127.0.0.1:${master.rpcxPort}`]
  const [url] = await cli(flags, { env: { MANYHANDS_MASTER: 'http://127.0.0.1:1' } }).says(/http:\S+/)
  expect(await call(url, 'One', { Authorization: master.token })).toBe('1')
  await cli([...flags, '--master', master.url]).says(/not both/)
})
