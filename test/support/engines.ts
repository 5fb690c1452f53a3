import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { join } from 'node:path'
import pg from 'pg'
import { onTestFinished } from 'vitest'
import { createDatabase } from '../../scripts/postgres.js'
import { Changes } from '../../shared/time.ts'
import { eventually, freePort, scratch, start } from './processes.ts'

const listening = (port) =>
  eventually(async () => {
    const socket = connect(port, '127.0.0.1')
    await once(socket, 'connect').finally(() => socket.destroy())
  })

/** A server that can be killed, and started again with nothing in it. */
async function engine(scheme, launch, ready = listening, given = undefined) {
  const port = given ?? (await freePort())
  let run
  const up = async () => {
    run = await launch(port, scratch())
    await ready(port)
  }
  await up()
  return { port, url: `${scheme}://127.0.0.1:${port}`, up, down: () => run.kill() }
}

export const etcd = (at) =>
  engine(
    'etcd',
    async (port, folder) => {
      const [client, peer] = [port, await freePort()].map((each) => `http://127.0.0.1:${each}`)
      const urls = ['--listen-client-urls', client, '--advertise-client-urls', client, '--listen-peer-urls', peer]
      return start('etcd', ['--data-dir', folder, ...urls, '--heartbeat-interval', '50', '--election-timeout', '500'])
    },
    (port) =>
      eventually(
        async () =>
          (await (await fetch(`http://127.0.0.1:${port}/v3/lease/grant`, { method: 'POST', body: '{"TTL":1}' })).json())
            .ID.length,
      ),
    at,
  )

export const zookeeper = () =>
  engine('zookeeper', (port, folder) => {
    const config = `${scratch({ 'zoo.cfg': `tickTime=500\ndataDir=${folder}\nclientPort=${port}\nclientPortAddress=127.0.0.1\nadmin.enableServer=false` })}/zoo.cfg`
    return start('java', [
      '-cp',
      '/usr/share/java/zookeeper.jar',
      'org.apache.zookeeper.server.ZooKeeperServerMain',
      config,
    ])
  })

export const redis = (...flags) =>
  engine('redis', (port, folder) =>
    start('redis-server', ['--port', String(port), '--bind', '127.0.0.1', '--dir', folder, ...flags]),
  )

/** Three servers that share the keys out, for a user who may not send INFO. */
export async function redisCluster() {
  const bus = async () => [
    '--cluster-enabled',
    'yes',
    '--cluster-port',
    `${await freePort()}`,
    '--user',
    'me',
    'on',
    '>pw',
    '~*',
    '+@all',
    '-@dangerous',
  ]
  const servers = [await redis(...(await bus())), await redis(...(await bus())), await redis(...(await bus()))]
  const places = servers.map(({ port }) => `127.0.0.1:${port}`)
  await start('redis-cli', ['--cluster', 'create', ...places, '--cluster-yes']).says(/All 16384 slots covered/)
  for (const { port } of servers)
    await eventually(() => start('redis-cli', ['-p', `${port}`, 'cluster', 'info']).says(/cluster_state:ok/))
  return { url: servers[0].url.replace('//', '//me:pw@') }
}

export const nats = () =>
  engine('nats', (port) => start('/usr/sbin/nats-server', ['--addr', '127.0.0.1', '--port', String(port)]))

/** Unlike the others, it keeps its data when it is started again. */
export async function postgres(...settings) {
  const port = await freePort()
  const folder = scratch()
  const [command, args, options] = createDatabase(folder, 'test', port)
  const url = `postgres://test:hunter2@127.0.0.1:${port}/postgres`
  let run
  const up = async () => {
    run = start(command, [...args, ...settings.flatMap((setting) => ['-c', setting])], options)
    onTestFinished(down)
    await run.says(/ready to accept (read-only )?connections/)
  }
  const down = () => run.kill('SIGQUIT')
  const query = async (sql) => {
    const client = new pg.Client(url)
    await client.connect()
    return (await client.query(sql).finally(() => client.end())).rows
  }
  await up()
  return { url, port, data: join(folder, 'data'), up, down, query, says: (pattern) => run.says(pattern) }
}

/** A stand-in for Consul: its documented key-value, session and blocking-query behaviour, and no more. It keeps a session as long as Consul may. */
export const consul = () =>
  engine('consul', (port) => {
    const [keys, sessions, changes] = [new Map(), new Map(), new Changes()]
    let index = 1
    const changed = () => changes.notify(index++)
    const renew = (id, ttlMs = sessions.get(id).ttlMs) => {
      clearTimeout(sessions.get(id)?.timer)
      const expire = () => {
        sessions.delete(id)
        for (const [key, { Session }] of keys) if (Session === id) keys.delete(key)
        changed()
      }
      sessions.set(id, { ttlMs, timer: setTimeout(expire, 2 * ttlMs).unref() })
    }
    const answer = async (method, path, query, body) => {
      const key = decodeURI(path.replace('/v1/kv/', ''))
      const session = path.replace('/v1/session/renew/', '')
      if (path === '/v1/session/create') {
        const { TTL, Behavior } = JSON.parse(body)
        if (Number.parseInt(TTL, 10) < 10 || Behavior !== 'delete') return [500, 'Invalid Session TTL']
        const ID = crypto.randomUUID()
        renew(ID, 1000 * Number.parseInt(TTL, 10))
        return [200, { ID }]
      }
      if (session !== path)
        return sessions.has(session) ? (renew(session) ?? [200, [{ ID: session }]]) : [404, 'Session not found']
      if (method === 'GET') {
        await changes.until(() => index !== Number(query.get('index')))
        const found = [...keys].filter(([Key]) => Key.startsWith(key)).map(([Key, pair]) => ({ Key, ...pair }))
        return found.length > 0 ? [200, found] : [404, '']
      }
      const [wanted, holder] = [query.get('acquire'), keys.get(key)?.Session]
      if (wanted && !sessions.has(wanted)) return [500, 'invalid session']
      if (wanted && holder && holder !== wanted) return [200, false]
      if (method === 'DELETE') keys.delete(key)
      else keys.set(key, { Value: body.length > 0 ? body.toString('base64') : null, Session: wanted ?? holder })
      changed()
      return [200, true]
    }
    const server = createServer(async (request, response) => {
      const { pathname, searchParams } = new URL(request.url, 'http://consul')
      const [status, value] = await answer(
        request.method,
        pathname,
        searchParams,
        Buffer.concat(await request.toArray()),
      )
      response.writeHead(status, { 'X-Consul-Index': index }).end(JSON.stringify(value))
    }).listen(port, '127.0.0.1')
    const kill = () => server.close().closeAllConnections()
    onTestFinished(kill)
    return { kill }
  })

/** There is no server to stop. */
export async function mdns() {
  if (!process.env.PRIVATE_NETWORK)
    throw new Error('mDNS is tested only in the namespace that `npm run test:external` makes.')
  return { url: 'mdns://local' }
}
