/** What other systems, shells and proxies hand to a master. */
import { Socket } from 'node:dgram'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { withoutSingleQuotes } from '../../cli/flags.ts'
import { Admission, callerAddress } from '../../interop/listening/admission.ts'
import { parseServerUrl } from '../../interop/server-url.ts'
import { LIMITS } from '../../shared/limits.ts'
import { pressStart, useBrowser } from '../support/browser.ts'
import { count, startMaster } from '../support/cluster.ts'
import { cli, freePort, ROOT, scratch, workerProcess } from '../support/processes.ts'

const open = useBrowser()

test('a join link works inside the quotes that cmd.exe passes on', async () => {
  const master = await startMaster()
  await workerProcess(`'${master.joinUrl}'`)
  expect(await master.workers()).toHaveLength(1)
  const args = ["'a'", '--title', "'Prime", "gaps'", "--attach='*.csv'", "it's", "'open"]
  expect(withoutSingleQuotes(args)).toEqual(['a', '--title', 'Prime gaps', '--attach=*.csv', "it's", "'open"])
})

test.each([
  ['1.1.1.1, 203.0.113.7:50123', '203.0.113.7'],
  ['[2001:db8::1]:443', '2001:db8::1'],
  ['[2001:db8::1]', '2001:db8::1'],
  ['2001:db8::1', '2001:db8::1'],
])('X-Forwarded-For: %s is %s', (header, ip) => {
  expect(callerAddress({ headers: { 'x-forwarded-for': header }, socket: {} }, true)).toBe(ip)
})

test('a password with a percent sign that escapes nothing is taken as it stands', () => {
  const passwords = ['50%off', '50%25off', '100%', 'a%2Fb%off'].map(
    (text) => parseServerUrl(`redis://me:${text}@a`).password,
  )
  expect(passwords).toEqual(['50%off', '50%off', '100%', 'a/b%off'])
  for (const password of ['x@y/z', 'a/b', '12?c', 'a#b=c'])
    expect(() => parseServerUrl(`postgres://me:${password}@a:1/db`)).toThrow(/^The password in the postgres:.*%2F/)
  expect(parseServerUrl('postgres://a:1/db?user=me@server').query.get('user')).toBe('me@server')
})

test('port 0 gets past a block of UDP ports that Windows has reserved', async () => {
  const { bind } = Socket.prototype
  let first
  const spy = vi.spyOn(Socket.prototype, 'bind').mockImplementation(function (port, ...rest) {
    first ??= port
    if (Math.abs(port - first) > 100) return bind.call(this, port, ...rest)
    process.nextTick(() => this.emit('error', Object.assign(new Error('bind EACCES'), { code: 'EACCES' })))
    return this
  })
  onTestFinished(() => spy.mockRestore())
  expect(Math.abs(new URL((await startMaster()).url).port - first)).toBeGreaterThan(100)
})

test('idle strangers hold no place among the handshakes, and past their bound the oldest is closed', () => {
  const admission = new Admission({ handshakes: 1 })
  const closed = []
  for (const n of count(LIMITS.lingeringConnections + 3)) {
    const ticket = admission.admit('127.0.0.1')
    ticket.linger(() => closed.push(n))
    if (n === 0) ticket.authenticated()
  }
  expect(closed).toEqual([1, 2])
})

test('a tab that lacks what Safari 16 lacks joins by WebRTC, though a STUN server is named with its transport', async () => {
  const master = await startMaster({
    host: '0.0.0.0',
    iceServers: [`stun:127.0.0.1:${await freePort()}?transport=udp`],
  })
  const absent = `URL.canParse URL.parse AbortSignal.any Promise.withResolvers Array.fromAsync Object.groupBy Map.groupBy
    globalThis.DecompressionStream globalThis.CompressionStream globalThis.OffscreenCanvas globalThis.requestIdleCallback
    String.prototype.isWellFormed String.prototype.toWellFormed Navigator.prototype.userActivation Navigator.prototype.wakeLock`
  const before = (page) => page.addInitScript(absent.replace(/\S+/g, 'delete $&;'))
  await pressStart(await open(master.joinUrl, { before }))
  expect(await master.run(50, join(ROOT, 'examples/wasm/task.ts'))).toBe(12586269025n)
  expect(await master.workers()).toMatchObject([{ transport: 'webrtc' }])
})

test('a service in TypeScript gets the builds of its packages that Node would load', async () => {
  const master = await startMaster()
  const bundlerOnly = "export { default } from './without-its-extension'"
  const folder = scratch({
    'which.ts': "import a from 'a'\nimport b from 'b'\nimport c from '@/c'\nexport const Get = (): string => a + b + c",
    'tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./*"] } } }',
    'c.ts': "export default 'c' as string",
    'node_modules/a/package.json': '{ "exports": { "module": "./bundler.js", "default": "./node.js" } }',
    'node_modules/b/package.json': '{ "module": "bundler.js", "main": "node.js" }',
    'node_modules/a/bundler.js': bundlerOnly,
    'node_modules/b/bundler.js': bundlerOnly,
    'node_modules/a/node.js': "module.exports = 'a'",
    'node_modules/b/node.js': "module.exports = 'b'",
  })
  await cli([
    'worker',
    master.url,
    '--token',
    master.token,
    '--slots',
    '0',
    '--service',
    join(folder, 'which.ts'),
  ]).says(/Joined/)
  expect(await master.call('Which.Get')).toBe('abc')
})
