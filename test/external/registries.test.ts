import multicastDns from 'multicast-dns'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { connect, connectRpcx, serveGateway } from '../../index.ts'
import { Registry } from '../../interop/registry/registry.ts'
import { failure, logged, startMaster, startNode, startWorker } from '../support/cluster.ts'
import { consul, etcd, mdns, redis, redisCluster, zookeeper } from '../support/engines.ts'
import { eventually, freePort, masterProcess, start } from '../support/processes.ts'

async function watch(url) {
  const registry = await Registry.open(url)
  onTestFinished(() => registry.close())
  const lists = (service, count) =>
    eventually(() => expect(registry.entries.filter((entry) => entry.service === service)).toHaveLength(count))
  return { registry, lists }
}

describe.each(Object.entries({ etcd, zookeeper, consul, redis, redisCluster, mdns }))(
  'the %s registry',
  (kind, launch) => {
    test('lists masters and services for gateways, workers and scripts, and follows those that leave or die', async () => {
      const url = `${(await launch()).url}?lease=3`
      const { registry, lists } = await watch(url)
      const secrets = { token: 'the-token', joinKey: 'the-key' }
      const one = await startMaster({ ...secrets, registry: url, rpcxPort: 0 })
      const two = await masterProcess(['--registry', url, '--token', 'the-token', '--join-key', 'the-key'])
      await startNode(one, { Arith: { Who: () => 'one' } }, { group: 'g' })
      await startNode(two, { Arith: { Who: () => 'two' }, Arith2: { Who: () => 'wrong' } })
      await Promise.all([lists('Arith', 2), lists('Arith2', 1), lists('manyhands', 2)])
      expect(registry.entries).toContainEqual({
        service: 'Arith',
        address: `tcp@127.0.0.1:${one.rpcxPort}`,
        meta: 'group=g',
      })
      expect(JSON.stringify(registry.entries)).not.toMatch(/the-token|the-key/)

      await using gateway = await serveGateway({ port: 0, registry: url })
      const headers = { 'X-RPCX-ServiceMethod': 'Who', 'X-RPCX-SerializeType': '1', Authorization: 'the-token' }
      const who = async () => (await fetch(`${gateway.url}/Arith`, { method: 'POST', headers })).json()
      await eventually(async () => expect([await who(), await who()].sort()).toEqual(['one', 'two']))
      await two.kill()
      expect([await who(), await who()]).toEqual(['one', 'one'])
      await Promise.all([lists('Arith', 1), lists('manyhands', 1)])

      await startWorker({ joinUrl: `${url}#key=the-key` })
      await using script = await connect(url, { token: 'the-token' })
      expect(await script.run(2, (n) => n * 2)).toBe(4)
      await one.close()
      await lists('Arith', 0)
    })

    test('lists a service whose name has a slash', async () => {
      const { url } = await launch()
      const master = await startMaster({ registry: url })
      await startNode(master, { 'Ops/v2': { Who: () => 'me' } })
      await (await watch(url)).lists('Ops/v2', 1)
      await using client = await connectRpcx(url, { token: master.token })
      expect(await client.call('Ops/v2.Who')).toBe('me')
    })

    if (kind === 'mdns' || kind === 'redisCluster') return

    test('is found at any of the hosts in its URL', async () => {
      const url = (await launch()).url.replace('//', `//127.0.0.1:${await freePort()},`)
      await startMaster({ registry: url })
      await (await watch(url)).lists('manyhands', 1)
    })

    test('is filled again after an outage longer than the lease, and callers keep their list meanwhile', async () => {
      const server = await launch()
      const url = `${server.url}/base?lease=2`
      const master = await startMaster({ registry: url })
      await startNode(master, { Arith: { Who: () => 'me' } })
      await (await watch(url)).lists('Arith', 1)
      await using client = await connectRpcx(url, { token: master.token })
      await server.down()
      await logged(master, ({ event, level }) => event === 'registry' && level === 'warn')
      for (const untilMs = Date.now() + 2500; Date.now() < untilMs; ) expect(await client.call('Arith.Who')).toBe('me')
      await server.up()
      await (await eventually(() => watch(url))).lists('Arith', 1)
      expect(await client.call('Arith.Who')).toBe('me')
    })

    test('says which it cannot reach, without the password', async () => {
      const place = `${kind}://127.0.0.1:${await freePort()}`
      const error = await startMaster({ registry: place.replace('//', '//user:hunter2@') }).catch((thrown) => thrown)
      expect(error).toMatchObject(failure('unreachable', place))
      expect(error.message).not.toContain('hunter2')
    })
  },
)

test("the keys in etcd are rpcx's, markers and all, and an operator's edit stays", async () => {
  const { port, url } = await etcd()
  const call = async (path, body) =>
    (await fetch(`http://127.0.0.1:${port}/v3/${path}`, { method: 'POST', body: JSON.stringify(body) })).json()
  const master = await startMaster({ registry: `${url}?lease=2`, rpcxPort: 0 })
  await startNode(master, { Arith: { Who: () => 'me' } })
  await (await watch(url)).lists('Arith', 1)
  const { kvs } = await call('kv/range', { key: btoa('/'), range_end: btoa('0') })
  const key = `/rpcx/Arith/tcp@127.0.0.1:${master.rpcxPort}`
  expect(Object.fromEntries(kvs.map((pair) => [atob(pair.key), atob(pair.value ?? '')]))).toMatchObject({
    '/rpcx': 'rpcx_path',
    '/rpcx/Arith': 'Arith',
    [key]: '',
  })

  await call('kv/put', { key: btoa(key), value: btoa('state=inactive'), ignore_lease: true })
  await startNode(master, { Later: { Who: () => 'me' } })
  await (await watch(url)).lists('Later', 1)
  await using client = await connectRpcx(url, { token: master.token })
  await expect(client.call('Arith.Who', 0, { retries: 0 })).rejects.toMatchObject({ code: 'no-node' })
})

test('etcd without a port is on 2379', async () => {
  const { url } = await etcd(2379)
  await startMaster({ registry: 'etcd://127.0.0.1' })
  await (await watch(url)).lists('manyhands', 1)
})

test('Consul is asked for half the lease, since it may keep a session for twice its TTL', async () => {
  const sent = vi.spyOn(globalThis, 'fetch')
  onTestFinished(() => sent.mockRestore())
  await startMaster({ registry: `${(await consul()).url}?lease=30` })
  const [, { body }] = sent.mock.calls.find(([url]) => url.endsWith('session/create'))
  expect(JSON.parse(body).TTL).toBe('15s')
})

test('of Redis servers, the primary is written to, and a replica alone can be read', async () => {
  const primary = await redis('--repl-diskless-sync-delay', '0')
  const replica = await redis('--replicaof', '127.0.0.1', `${primary.port}`)
  await startMaster({ registry: `${replica.url},127.0.0.1:${primary.port}` })
  await (await watch(replica.url)).lists('manyhands', 1)
})

test("rpcx's markers in Redis outlast the master", async () => {
  const { url, port } = await redis()
  const master = await startMaster({ registry: url })
  await startNode(master, { Arith: { Who: () => 'me' } })
  await (await watch(url)).lists('Arith', 1)
  await master.close()
  const ask = async (...args) => JSON.parse((await start('redis-cli', ['-p', `${port}`, ...args]).exited).stdout)
  for (const [Key, value] of Object.entries({ '/rpcx': 'rpcx_path', '/rpcx/Arith': 'Arith' }))
    expect([await ask('get', `/${Key}`), await ask('ttl', `/${Key}`)]).toMatchObject([{ Key, Value: btoa(value) }, -1])
})

test("a reader of mDNS that takes only each record's first string, as Go's does, finds every service and only its address", async () => {
  const master = await startMaster({ registry: (await mdns()).url, rpcxPort: 0 })
  const names = ['Arith', 'billing.v1.InvoiceReconciliation', 'Größen', 'Echo']
  await startNode(master, Object.fromEntries(names.map((name) => [name, { Who: () => 'me' }])), {
    group: ['eu', 'a b'],
  })
  const browser = multicastDns()
  onTestFinished(() => browser.destroy())
  const found = new Map()
  browser.on('response', ({ answers }) => {
    const [txt, srv, a] = ['TXT', 'SRV', 'A'].map((type) => answers.find((record) => record.type === type))
    if (!txt || srv?.name !== txt.name || a?.name !== srv.data.target) return
    for (const entry of JSON.parse(decodeURIComponent(String(txt.data[0]).replaceAll('+', ' '))))
      found.set(entry.service, [entry.service_address, entry.meta])
  })
  const expected = new Map(names.map((name) => [name, [`tcp@127.0.0.1:${master.rpcxPort}`, 'group=a+b&group=eu']]))
  await eventually(() => {
    browser.query('_rpcxservices.local', 'PTR')
    expect(found).toEqual(expected)
  })
})
