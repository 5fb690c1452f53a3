/** PostgreSQL as others run it: in an old encoding, with a standby, behind TLS and a password. */
import { chmodSync, chownSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { range, serveMaster } from '../../index.ts'
import { count, emitted, failure, logged, startMaster, startWorker } from '../support/cluster.ts'
import { postgres } from '../support/engines.ts'
import { certificate, eventually, freePort, scratch } from '../support/processes.ts'

const opens = (data) =>
  serveMaster({ port: 0, data }).then(
    (master) => master.close().then(() => true),
    ({ message }) => message,
  )

test.each(['WIN1252', 'EUC_JP', 'SQL_ASCII'])(
  'in a %s database, any text is kept whole and fails no job',
  async (encoding) => {
    const server = await postgres()
    await server.query(`CREATE DATABASE old ENCODING '${encoding}' LOCALE 'C' TEMPLATE template0`)
    const data = server.url.replace(/postgres$/, 'old')
    const master = await startMaster({ data })
    const name = '志愿者 😀 é'
    await startWorker(master, { name })
    const task = (n, { shared }) => {
      console.log(shared)
      if (n === 1) throw new Error(shared)
      return n
    }
    for (const id of ['café', name]) {
      const job = master.map([0, 1], task, { id, shared: name, onError: 'collect' }).on('log', () => {})
      expect(await job.results()).toMatchObject([0, { cause: { message: name } }])
    }
    const other = await startMaster({ data })
    expect((await other.jobs()).map(({ id }) => id)).toEqual(['café', name])
    expect(await other.job(name).info()).toMatchObject({ state: 'done' })
    expect(await logged(other, ({ text }) => text === name)).toMatchObject({ worker: name })
  },
)

test('a job rides out a failover, in which the server is a standby for a while', async () => {
  const server = await postgres()
  const master = await startMaster({ data: server.url })
  await startWorker(master)
  const job = master.map(range(0, 300), (n) => new Promise((resolve) => setTimeout(resolve, 10, n)))
  await emitted(job, 'progress', ({ done }) => done > 0)
  await server.down()
  writeFileSync(join(server.data, 'standby.signal'), '')
  await server.up()
  expect(await opens(server.url)).toMatch(/read-only, as a standby/)
  const turn = master.lock('turn', () => 'had')
  const sessions = async () => (await server.query('SELECT sum(sessions)::int AS n FROM pg_stat_database'))[0].n
  const before = await sessions()
  await eventually(async () => expect(await sessions()).toBeGreaterThan(before + 100))
  expect((await job.info()).state).toBe('running')
  await server.query('SELECT pg_promote()')
  expect([await job.results(), await turn]).toEqual([count(300), 'had'])
})

test('a server that turns read-only under open connections is waited for', async () => {
  const server = await postgres()
  const master = await startMaster({ data: server.url })
  const readOnly = (value) =>
    server
      .query(`ALTER SYSTEM SET default_transaction_read_only = ${value}`)
      .then(() => server.query('SELECT pg_reload_conf()'))
  await readOnly('on')
  await eventually(async () =>
    expect(await server.query('SHOW transaction_read_only')).toEqual([{ transaction_read_only: 'on' }]),
  )
  const published = master.publish('topic', 1)
  await server.says(/cannot execute \w+ in a read-only transaction/)
  await readOnly('off')
  await expect(published).resolves.toBeUndefined()
})

test('of several hosts, the one that takes writes is used', async () => {
  const [standby, primary] = [await postgres('default_transaction_read_only=on'), await postgres()]
  const hosts = [await freePort(), standby.port, primary.port].map((port) => `127.0.0.1:${port}`)
  await startMaster({ data: `postgres://test@${hosts}/postgres` })
  expect(await primary.query('SELECT 1 FROM masters')).toHaveLength(1)
})

test('sslmode means what it means to psql, and a password may have a percent sign', async () => {
  const [{ cert, key }, stranger] = [certificate(), certificate()]
  const plain = await postgres()
  const { uid, gid } = statSync(plain.data)
  const rules = join(scratch({ rules: 'hostssl all me all scram-sha-256\nhost all test all trust' }), 'rules')
  for (const path of [key, rules]) chmodSync(dirname(path), 0o755)
  chownSync(key, uid, gid)
  const secure = await postgres('ssl=on', `ssl_cert_file=${cert}`, `ssl_key_file=${key}`, `hba_file=${rules}`)
  await secure.query("CREATE ROLE me LOGIN SUPERUSER PASSWORD '50%off'")
  const at = (query, host = '127.0.0.1') => opens(`postgres://me:50%off@${host}:${secure.port}/postgres?${query}`)
  for (const query of [
    '',
    'sslmode=allow',
    'sslmode=prefer',
    'sslmode=require',
    `sslmode=verify-full&sslrootcert=${cert}`,
  ])
    expect([query, await at(query)]).toEqual([query, true])
  expect(await at(`sslmode=verify-ca&sslrootcert=${cert}`, 'localhost')).toBe(true)
  expect(await at(`sslmode=verify-full&sslrootcert=${cert}`, 'localhost')).toMatch(/does not match/)
  for (const query of ['sslmode=verify-full', 'ssl=true', `sslmode=require&sslrootcert=${stranger.cert}`])
    expect([query, await at(query)]).toEqual([query, expect.stringMatching(/self.signed/)])
  expect(await at('sslmode=disable')).toMatch(/no pg_hba.conf entry/)
  expect(await opens(`${plain.url}?sslmode=prefer`)).toBe(true)
  expect(await opens(`${plain.url}?sslmode=require`)).toMatch(/does not support SSL/)
  await expect(serveMaster({ port: 0, data: `${plain.url}?sslmode=yes` })).rejects.toMatchObject(
    failure('invalid-argument', /sslmode.*Use/),
  )
  expect(await opens(`postgres://me:60%off@127.0.0.1:${secure.port}/postgres`)).toMatch(
    /^(?!.*60%).*password authentication failed/,
  )
})
