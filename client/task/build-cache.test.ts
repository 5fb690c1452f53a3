import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeEach, expect, test, vi } from 'vitest'
import { scratch } from '../../test/support/processes.ts'
import { BuildCache } from './build-cache.ts'
import { compileTask } from './compile.ts'

// Files that were written a moment ago then count as settled.
beforeEach(() => {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3_600_000 })
  return () => vi.useRealTimers()
})

test('a build is kept only once its files have settled', async () => {
  const sources = [join(scratch({ 'a.js': '' }), 'a.js')]
  const [cache, build] = [new BuildCache(), vi.fn(async () => ({ sources }))]
  for (const key of 'aa') await cache.get(key, build)
  expect(build).toHaveBeenCalledTimes(1)
  vi.setSystemTime(0)
  for (const key of 'bb') await cache.get(key, build)
  expect(build).toHaveBeenCalledTimes(3)
})

test('a module is bundled again when an import is edited, shadowed or mapped elsewhere', async () => {
  const folder = scratch({
    'task.js': "import word from './word'; export default () => word",
    'word.js': "export default 'first'",
    'other.js': "export default 'mapped'",
    'package.json': '{}',
  })
  const word = async () =>
    /first|again|shadow|mapped/.exec((await compileTask(join(folder, 'task.js'), { attach: [] })).code)[0]
  expect(await word()).toBe('first')
  for (const [file, content, expected] of [
    ['word.js', "export default 'again'", 'again'],
    ['word.ts', "export default 'shadow'", 'shadow'],
    ['package.json', '{ "browser": { "./word.ts": "./other.js" } }', 'mapped'],
  ]) {
    writeFileSync(join(folder, file), content)
    expect([await word(), await word()]).toEqual([expected, expected])
  }
})
