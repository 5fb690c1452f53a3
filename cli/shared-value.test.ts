import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { scratch } from '../test/support/processes.ts'
import { readShared } from './shared-value.ts'

test.each([
  ['a.json', '[1, 2]', [1, 2]],
  ['a.geojson', '{\n"features": []}', { features: [] }],
  ['a.csv', 'name,n\nx,1\n', [{ name: 'x', n: 1 }]],
  ['a.csv', '1,2\n', [[1, 2]], { header: false }],
  ['a.jsonl.gz', gzipSync('1\n2\n'), [1, 2]],
  ['a.txt', '5\r\n', '5\r\n'],
  ['a.fasta', '>é\nACGT\n', '>é\nACGT\n'],
  ['a.model', Buffer.of(1, 0, 255), Buffer.of(1, 0, 255)],
  ['a.bin', 'abc', Buffer.from('abc')],
  ['@settings', '{"n": 1}', { n: 1 }],
  ['@words', 'one two', 'one two'],
])('--shared %s', async (given, content, value, options) => {
  const name = given.replace('@', '')
  const path = join(scratch({ [name]: content }), name)
  expect(await readShared(given === name ? path : `@${path}`, options, () => {})).toEqual(value)
})

test('--shared tells bad JSON from a missing file, and names its own flag for a table that needs one', async () => {
  await expect(readShared('{a: 1.x', undefined, () => {})).rejects.toThrow('not valid JSON')
  await expect(readShared('absent.csv', undefined, () => {})).rejects.toThrow('Cannot read absent.csv')
  const path = join(scratch({ 'a.csv': '1,2\n' }), 'a.csv')
  await expect(readShared(path, undefined, () => {})).rejects.toThrow(/header: false.*--shared-options/)
})
