import { describe, expect, onTestFinished, test } from 'vitest'
import { connect, connectRpcx, serveGateway } from '../../index.ts'
import { Registry } from '../../interop/registry/registry.ts'
import { failure, logged, startMaster, startNode, startWorker } from '../support/cluster.ts'
import { consul, etcd, mdns, redis, zookeeper } from '../support/engines.ts'
import { eventually, freePort, masterProcess } from '../support/processes.ts'

async function watch(url) {
  const registry = await Registry.open(url)
  onTestFinished(() => registry.close())
  const lists = (service, count) =>
    eventually(() => expect(registry.entries.filter((entry) => entry.service === service)).toHaveLength(count))
  return { registry, lists }
}

describe.each(Object.entries({ etcd, zookeeper, consul, redis, mdns }))('the %s registry', (kind, launch) => {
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

  if (kind === 'mdns') return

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
})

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
