import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { PNG } from 'pngjs'
import { expect, test } from 'vitest'
import { scratch, tsx } from './support/processes.ts'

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
