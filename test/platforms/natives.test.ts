/** The package as installed for Windows, run here: not one of its native parts can load. */
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { connect, range } from '../../index.ts'
import { otherNode, WINDOWS_INSTALL } from '../../scripts/tools.js'
import { pressStart, useBrowser } from '../support/browser.ts'
import { count, startMaster, startWorker } from '../support/cluster.ts'
import { scratch, start } from '../support/processes.ts'

const open = useBrowser()
const foreign = (node, args, options) =>
  start(otherNode(node), [join(WINDOWS_INSTALL, 'dist/cli/main.js'), ...args], options)
const LINKS = /Join link +(\S+)\s+Dashboard +(\S+)\n/
const A_STACK = /\n\s+at |Require stack/

describe.each([22, 24, 26])('on Node %s', (node) => {
  test("a master goes on with Node's SQLite and WebSocket alone, and its store opens with libsql", async () => {
    const data = scratch()
    const master = foreign(node, ['master', '--port', '0', '--data', data])
    const [, joinUrl, dashboardUrl] = await master.says(LINKS)
    expect(master.stderr).toMatch(/^WebRTC is off, because node-datachannel.*WebSocket.\n/)
    expect(master.stderr).not.toMatch(/Experimental|\n\s+at /)
    await startWorker({ joinUrl })
    await pressStart(await open(joinUrl))
    const cluster = await connect(dashboardUrl)
    expect((await cluster.workers()).map(({ transport }) => transport)).toEqual(['websocket', 'websocket'])
    const options = { id: 'kept', shared: new Uint8Array(3e6).fill(1) }
    const task = (n, { shared }) => new Uint8Array(1000).fill(n + shared[n])
    const expected = count(200).map((n) => new Uint8Array(1000).fill(n + 1))
    expect(await cluster.map(count(200), task, options).results()).toEqual(expected)
    expect(await cluster.lock('turn', ({ fence }) => fence)).toBeGreaterThan(0)
    await cluster.close()
    await master.kill('SIGTERM')
    expect(await (await startMaster({ data })).job('kept').results()).toEqual(expected)
  })
})

test('a worker goes on without wrtc', async () => {
  const master = await startMaster()
  await foreign('oldest', ['worker', master.joinUrl, '--slots', '1']).says(/Joined over WebSocket/)
  expect(await master.map(range(0, 3), (n) => -n - 1).results()).toEqual([-1, -2, -3])
})

test.each([
  ['SQLite', 'oldest', ['master', '--port', '0'], /SQLite cannot be loaded.*Use Node 22.13 or later/],
  ['esbuild', 24, ['run', 'task.js', '--range', '0..2'], /esbuild.*cannot run here.*Run npm install on this machine/],
  [
    'WebRTC',
    24,
    ['master', '--port', '0', '--signalling', 'http://127.0.0.1:1/', '--public-url', 'http://127.0.0.1:1/'],
    /WebRTC is off.*signalling needs it/,
  ],
])('what cannot do without %s names the remedy', async (_, node, args, words) => {
  const { status, stderr } = await foreign(node, args, { cwd: scratch({ 'task.js': 'export default (n) => n' }) })
    .exited
  expect([status > 0, stderr, stderr]).toEqual([true, expect.stringMatching(words), expect.not.stringMatching(A_STACK)])
})
