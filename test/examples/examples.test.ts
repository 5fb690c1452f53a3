import { copyFileSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { PNG } from 'pngjs'
import { expect, test } from 'vitest'
import { useBrowser } from '../support/browser.ts'
import { logged, startMaster } from '../support/cluster.ts'
import { runOnEach } from '../support/examples.ts'
import { cli, scratch, tsx, workerProcess } from '../support/processes.ts'

const open = useBrowser()

test.each([
  [['examples/palindromes.ts', '2000'], '92'],
  [['examples/palindromes.ts', '1000000'], '1999'],
  [['examples/npm-import/main.ts'], '[ 1, 2, 3 ]'],
  [['examples/wasm/main.ts'], '[ 55n, 12586269025n, 2880067194370816120n ]'],
])('%s prints %s', async (args, output) => {
  expect(await tsx(args, { env: { FORCE_COLOR: '0' } }).exited).toMatchObject({ status: 0, stdout: `${output}\n` })
})

test('the picture example writes a whole picture, and exits without a terminal', async () => {
  const file = join(scratch(), 'out.png')
  const { status, stdout } = await tsx(['examples/picture/main.ts', '--port', '0', '--output', file]).exited
  expect(status).toBe(0)
  expect(stdout).toMatch(/#key=.*--host.*576\/576/s)
  const { data, width } = PNG.sync.read(readFileSync(file))
  const pixels = new Uint32Array(data.buffer, data.byteOffset, data.length / 4)
  expect([width, pixels.includes(0)]).toEqual([1280, false])
  expect(new Set(pixels).size).toBeGreaterThan(1000)
})

test('the SQLite example sends its attached database to a tab and to a Node worker, over WebRTC', async () => {
  for (const lines of await runOnEach(open, 'examples/sqlite/main.ts')) {
    expect(lines.join('\n')).toContain('300000 rides from 200 stations')
    expect(lines.join('\n')).toContain('The busiest is 6: 2301 rides, with a median of 30 minutes.')
  }
})

test('the shrink example does a folder of pictures on a Node worker, and with a tab', {
  timeout: 180_000,
}, async () => {
  const [photos, small] = [scratch(), scratch()]
  await cli(['run', 'examples/shrink/sample.ts', '--range', '0..1', '--output-dir', photos, '--output-ext', '.jpg'])
    .exited
  for (let i = 1; i < 12; i++) copyFileSync(join(photos, '0.jpg'), join(photos, `${i}.jpg`))
  await runOnEach(open, 'examples/shrink/main.ts', photos, small)
  const outputs = readdirSync(small).map((name) => readFileSync(join(small, name)))
  expect([outputs.length, new Set(outputs.map((bytes) => bytes.toString('hex'))).size]).toEqual([12, 1])
  const [webp] = outputs
  expect([webp.toString('latin1', 8, 15), webp.readUInt16LE(26), webp.readUInt16LE(28)]).toEqual(['WEBPVP8', 640, 480])
})

test('the k-means example finds the three clouds, in several rounds', async () => {
  const { status, stdout } = await tsx(['examples/k-means/main.ts']).exited
  expect([status, stdout]).toEqual([0, expect.stringMatching(/Round [3-9]: \(10, 10\) \(40, 70\) \(80, 30\)\n$/)])
})

const get = async (url, options) => (await fetch(url, options)).text()

test('the HTTP app gives the same answers from four nodes and from two', async () => {
  const app = tsx(['examples/sums/main.ts', '0'])
  const [, link, url] = await app.says(/worker '(\S+)'.*open (\S+)\/sum/s)
  const args = (name) => ['--slots', '0', '--name', name, '--service', 'examples/sums/services.ts']
  const nodes = await Promise.all(['a', 'b', 'c', 'd'].map((name) => workerProcess(link, args(name))))
  const answers = () => Promise.all(['/sum', '/palindrom?n=2000'].map((path) => get(url + path)))
  const palindromes = 'From 1 to 2000 there are 92 binary palindromes.\n'
  expect(await answers()).toEqual([expect.stringMatching(/= 12, says [a-d]\n/), palindromes])
  await Promise.all([nodes[0].kill('SIGINT'), nodes[1].kill()])
  expect(await answers()).toEqual([expect.stringMatching(/= 12, says [cd]\n/), palindromes])
  await app.kill('SIGINT')
})

test.each([[['portal', 'grading', 'log']], [['log', 'grading', 'portal']]])(
  'the grade book works when started as %j',
  async (order) => {
    const master = await startMaster()
    const parts = {}
    for (const part of order) {
      parts[part] = tsx([`examples/grade-book/${part}.ts`, master.dashboardUrl, '0'])
      await parts[part].says(/\n/)
    }
    await parts.portal.says(/The portal is open/)
    const [url] = await parts.portal.says(/http\S+/)
    expect(await get(`${url}?student=Student B&score=80`, { method: 'POST' })).toBe('Student A: 90\nStudent B: 75\n')
    expect(await get(`${url}?student=Nobody&score=1`, { method: 'POST' })).toBe('There is no student "Nobody".\n')
    expect(await logged(master, ({ text }) => text.includes('scored'))).toMatchObject({
      service: 'Log',
      text: 'Student B scored 80.',
    })
  },
)

test('the key-value store finds every key, and a fourth node moves about a quarter', async () => {
  const { stdout, status } = await tsx(['examples/key-value.ts']).exited
  expect([status, stdout]).toEqual([
    0,
    expect.stringMatching(/(holds [234]\d\d keys.*){3}Found 1000 of 1000.*node, (6[5-9]|7\d|8[0-4])\d are/s),
  ])
})
