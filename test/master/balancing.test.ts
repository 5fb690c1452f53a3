import { once } from 'node:events'
import { createServer, connect as dial } from 'node:net'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { connect } from '../../index.ts'
import { count, failure, logged, startMaster } from '../support/cluster.ts'
import { cli, eventually, scratch, workerProcess } from '../support/processes.ts'

const SERVICE = `
const me: string = process.env.ME as string
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms))
export const Who = () => me
export const Slow = async (ms: number) => (await pause(ms), me)
export const Hang = (who: string, ctx: any) => who.includes(me) ? new Promise((resolve) => ctx.signal.addEventListener('abort', () => resolve(ctx.log('aborted', ctx.signal.reason.code)))) : me
export const Die = (who: string) => (who.includes(me) ? process.kill(process.pid, 'SIGKILL') : me)
export const Throw = (_: unknown, ctx: any) => { ctx.log('threw'); throw new Error(me) }
`

function nodeProcesses(master, nodes) {
  const file = join(scratch({ 's.ts': SERVICE }), 's.ts')
  const start = ([name, { args = [], url = master.url }]) =>
    workerProcess(url, ['--token', master.token, '--slots', '0', '--name', name, '--service', file, ...args], {
      env: { ME: name },
    })
  return Promise.all(Object.entries(nodes).map(start))
}

/** A TCP proxy to the master that holds everything back for `ms`. */
async function farAway(master, ms) {
  const proxy = createServer((near) => {
    const far = dial(new URL(master.url).port, '127.0.0.1')
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from
        .on('data', (chunk) => setTimeout(() => to.write(chunk), ms))
        .on('close', () => to.destroy())
        .on('error', () => {})
    }
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void proxy.close())
  return `http://127.0.0.1:${proxy.address().port}`
}

test('each selector picks as it says, among real processes', async () => {
  const master = await startMaster()
  const far = { url: await farAway(master, 150), args: ['--transport', 'websocket'] }
  await nodeProcesses(master, {
    a: { args: ['--weight', '4', '--location', '52.5,13.4', '--group', 'blue'] },
    b: { args: ['--location', '35.7,139.7'] },
    c: far,
  })
  const who = async (times, options, cluster = master) =>
    (await Promise.all(count(times).map((key) => cluster.call('S.Who', null, { key, ...options })))).join('')
  const sorted = (text) => [...text].sort().join('')

  expect(sorted(await who(6, { select: 'round-robin' }))).toBe('aabbcc')
  expect(sorted(await who(12, { select: 'weighted' }))).toBe('aaaaaaaabbcc')
  expect(new Set(await who(90, { select: 'random' })).size).toBe(3)
  expect(await who(3, { select: 'closest', location: { latitude: 37.6, longitude: 127 } })).toBe('bbb')
  expect(await who(9, { select: 'latency' })).not.toContain('c')
  expect([await who(2, { node: 'b' }), await who(2, { group: 'blue' })]).toEqual(['bb', 'aa'])
  await using remote = await connect(master.dashboardUrl)
  expect(await who(2, { select: (nodes) => nodes.find(({ name }) => name === 'c') }, remote)).toBe('cc')

  const byKey = await who(30, { select: 'hash' })
  expect([await who(30, { select: 'hash' }, remote), new Set(byKey).size]).toEqual([byKey, 3])
  const command = await cli(['call', 'S.Who', '--select', 'hash', '--key', '7', '--master', master.dashboardUrl]).exited
  expect(command.stdout).toBe(`"${byKey[7]}"\n`)
  expect((await cli(['services', '--master', master.dashboardUrl]).exited).stdout).toMatch(
    /S +Die, Hang, Slow, Throw, Who +[abc], [abc], [abc]/,
  )

  const busy = ['a', 'a', 'a', 'c', 'c', 'c'].map((node) => master.go('S.Hang', node, { node }))
  expect(await who(3)).toBe('bbb')
  for (const waiter of busy) waiter.cancel()
})

test('each fail mode does as it says when a real process dies or hangs', async () => {
  const master = await startMaster()
  const args = ['--transport', 'websocket']
  await nodeProcesses(master, { a: { args }, b: { args }, c: { args }, d: { args }, e: { args } })
  const order =
    (...names) =>
    (nodes) =>
      names.map((name) => nodes.find((node) => node.name === name)).find(Boolean)

  const backup = master.go('S.Hang', 'a', { failMode: 'failbackup', backupMs: 20, select: order('a', 'b') })
  expect([await backup.wait(), backup.node.name]).toEqual(['b', 'b'])
  expect((await logged(master, ({ text }) => text.startsWith('aborted'))).worker).toBe('a')
  expect(await master.call('S.Who', null, { failMode: 'failbackup', backupMs: 60_000, node: 'a' })).toBe('a')

  await expect(master.call('S.Throw', null, { retries: 5 })).rejects.toMatchObject({ code: 'service-failed' })
  await expect(master.call('S.Die', 'a', { failMode: 'failfast', select: order('a', 'e') })).rejects.toMatchObject(
    failure('disconnected', /S.Die failed on a/),
  )
  await expect(
    master.call('S.Die', 'b', { failMode: 'failtry', retries: 2, select: order('b', 'e') }),
  ).rejects.toMatchObject({ code: 'no-node' })
  expect(await master.call('S.Die', 'cd', { retries: 2, select: order('c', 'd', 'e') })).toBe('e')
  const lines = []
  for await (const { text } of master.logs()) lines.push(text)
  expect(lines.filter((text) => text === 'threw')).toHaveLength(1)
})

test('killing one of three nodes under 128 concurrent calls loses none', async () => {
  const master = await startMaster()
  const [victim] = await nodeProcesses(master, { a: {}, b: {}, c: {} })
  const answers = []
  let calling = true
  const lanes = count(128).map(async () => {
    while (calling) answers.push(await master.call('S.Slow', 20))
  })
  await eventually(() => expect(answers).toContain('a'))
  await victim.kill()
  await logged(master, ({ event }) => event === 'worker-left')
  calling = false
  await Promise.all(lanes)
  expect(await master.services()).toMatchObject([
    { calls: answers.length, errors: 0, nodes: [{ active: 0 }, { active: 0 }] },
  ])
})
