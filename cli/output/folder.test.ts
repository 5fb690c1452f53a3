import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { scratch } from '../../test/support/processes.ts'
import { OutputFolder } from './folder.ts'

const named = (name) => ({ name, bytes: Uint8Array.of(1) })

test.each([
  ...['../x', 'a/../../x', '/tmp/x', 'C:x', '..\\x', '\\\\host\\x'].map((name) => [name, 'leaves the folder']),
  ...['CON', 'a/nul.txt', 'com1 .x', 'ab:c', 'a\\b', 'dot.', 'space ', 'why?'].map((name) => [
    name,
    'reserved on Windows',
  ]),
  ...['', '.', 'a//b', 'a/'].map((name) => [name, 'not the name of a file']),
  ...['out/x', 'out/new/x', 'secret', 'dangling'].map((name) => [name, 'follows the link']),
  ...['first/é', 'FIRST/É', 'first/e\u0301', 'first', 'first/é/x', 'OK'].map((name) => [name, 'collides']),
  ['a\0', 'control character'],
  ['x'.repeat(256), 'too long'],
  ['.git/hooks/x', 'reserved'],
  ['input', 'that of an input'],
  ['in/input', 'that of an input'],
])('a result may not name its file %j, and then none of its files is written', (name, why) => {
  const [root, outside] = [scratch({ input: 'mine' }), scratch({ secret: 'mine' })]
  const links = { out: outside, secret: join(outside, 'secret'), dangling: join(outside, 'new'), in: root }
  for (const [link, target] of Object.entries(links)) symlinkSync(target, join(root, link))
  const folder = new OutputFolder(root, {})
  folder.protect([join(root, 'input')])
  folder.write(named('first/é'), '0')
  expect(() => folder.write([named('ok'), named(name)], '1')).toThrow(why)
  expect([existsSync(join(root, 'ok')), readdirSync(outside)]).toEqual([false, ['secret']])
  expect([join(root, 'input'), join(outside, 'secret')].map((path) => readFileSync(path, 'utf8'))).toEqual([
    'mine',
    'mine',
  ])
})

test("the user's own names pass, but two inputs cannot share one output, even across runs", () => {
  const root = scratch()
  const options = { outputExt: '.txt', skipExisting: true }
  const folder = new OutputFolder(root, options)
  expect(folder.write('x', 'v1.2/12:00.jpg')).toEqual(['v1.2/12:00.txt'])
  expect(folder.write(new Uint16Array([65]), 'a.jpg')).toEqual(['a.txt'])
  expect(folder.write(null, 'none.jpg')).toEqual([])
  expect(() => folder.write('y', 'a.png')).toThrow('collides')
  expect(() => folder.write({ size: 1 }, 'b.png')).toThrow('is no file')
  const inputs = ['a.jpg', 'a.png', 'b.png', 'none.jpg'].map((name) => ({ folder: scratch(), name }))
  expect(new OutputFolder(root, options).withoutDone(inputs).map(({ name }) => name)).toEqual(['a.png', 'b.png'])
})
