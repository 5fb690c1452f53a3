import { mkdirSync, statSync, symlinkSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { files, rows, TaskError } from '../../index.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import { count, emitted, startMaster } from '../support/cluster.ts'
import { scratch } from '../support/processes.ts'

const size = ({ name, bytes }) => `${name} ${bytes.length}`

async function namesOf(inputs) {
  const names = []
  for await (const { name } of inputs) names.push(name)
  return names.join(' ')
}

test('folders, globs and files are named from their fixed part, in order, and hidden ones only when named', async () => {
  const root = scratch({
    'in/b.txt': '',
    'in/a/x.txt': '',
    'in/a.png': '',
    'in/c/x.txt': '',
    'in/.env': '',
    'in/.git/y.txt': '',
    'odd [1]/z.txt': '',
  })
  symlinkSync(join(root, 'in'), join(root, 'in/a/loop'))
  const listed = (...places) => namesOf(files(...places.map((place) => join(root, place))))
  expect(await listed('in')).toBe('a.png a/x.txt b.txt c/x.txt')
  expect(await listed('in/**/*.txt', 'odd [1]')).toBe('a/x.txt b.txt c/x.txt z.txt')
  expect(await listed('in/*.{png,txt}', 'in/b.txt')).toBe('a.png b.txt')
  expect(await listed('in/.e*', 'in/.git')).toBe('.env y.txt')
  expect(await listed('in/c/x.txt', 'in/b.txt')).toBe('b.txt x.txt')
  expect(await listed('in/c/x.txt', 'in/a/x.txt')).toBe('a/x.txt c/x.txt')
  expect(await namesOf(files(pathToFileURL(join(root, 'in/c'))))).toBe('x.txt')
  expect(await files(join(root, 'in/[ab].*')).names()).toEqual(['a.png', 'b.txt'])
  mkdirSync(join(root, 'empty'))
  for (const place of ['in/*.gif', 'empty', 'absent/*'])
    await expect(listed('in', place)).rejects.toThrow('matches no file')
  await expect(listed('absent')).rejects.toThrow('was not found')
})

test('a file that is unreadable, too large or fails its task is named, in a job and in a round', async () => {
  const root = scratch({ a: '1', 'big.raw': '', c: '', d: '123' })
  symlinkSync('nowhere', join(root, 'b.lnk'))
  truncateSync(join(root, 'big.raw'), LIMITS.valueBytes + 1)
  const master = await startMaster({ slots: 1 })
  const task = ({ name, bytes }) => `${name} ${bytes.at(-1).toString()}`
  const job = master.map(files(root), task, { onError: 'collect' })
  expect(await job.info()).toMatchObject({ total: 5 })
  await using pool = master.pool(task, { onError: 'collect' })
  for (const results of [await job.results(), await pool.map(files(root)).results()]) {
    expect(results).toMatchObject([
      'a 49',
      { source: 'b.lnk', code: 'invalid-value', message: expect.stringMatching(/^b.lnk: .*cannot be read/) },
      { source: 'big.raw', message: expect.stringMatching(/over the 256 MiB/) },
      { source: 'c', code: 'task-failed', index: 3 },
      'd 51',
    ])
  }
  expect(await job.info()).toMatchObject({ failed: 3 })
  await expect(master.map(files(root), size).results()).rejects.toSatisfy(
    (error) => error instanceof TaskError && error.source === 'b.lnk',
  )
  await expect(namesOf(files(root))).rejects.toThrow(/b.lnk: the file cannot be read/)
})

test("a row's failure names its file and line, past blank lines and cells of several", async () => {
  const root = scratch({ 'a.csv': 'name,n\n"x\ny",1\n\nz,2\nw,3\n', 'b.json': '[\n{"n": 4},\n\n{"n": 5}]' })
  const master = await startMaster({ slots: 1 })
  const fail = () => Promise.reject(new Error('no'))
  const results = await master
    .map(rows(['a.csv', 'b.json'].map((name) => join(root, name))), fail, { onError: 'collect' })
    .results()
  expect(results.map(({ source }) => source.slice(root.length + 1))).toEqual([
    'a.csv, line 2',
    'a.csv, line 5',
    'a.csv, line 6',
    'b.json, line 2',
    'b.json, line 4',
  ])
})

test('the total is known before any work, and the store does not keep files that are done', async () => {
  const root = scratch(Object.fromEntries(count(40).map((i) => [`${100 + i}`, new Uint8Array(MiB)])))
  const data = scratch()
  const master = await startMaster({ data, slots: 1 })
  const waiting = master.map(files(root), size, { where: { tags: ['absent'] } })
  expect(await emitted(waiting, 'progress')).toMatchObject({ total: 40, done: 0 })
  await waiting.delete()
  for (let i = 0; i < 4; i++) expect((await master.map(files(root), size).results()).at(-1)).toBe(`139 ${MiB}`)
  await master.close()
  expect(statSync(join(data, 'store.db')).size).toBeLessThan(100 * MiB)
})
