import { readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { useCluster } from '../support/cluster.ts'
import { cli, eventually, scratch } from '../support/processes.ts'

let master
useCluster((started) => {
  master = started
})

const TASKS = {
  'upper.js': 'export default ({ bytes }) => new TextDecoder().decode(bytes).toUpperCase()',
  'same.js': 'export default (input) => input',
}
const start = (cwd, line, options) =>
  cli(['run', ...line.split(' '), '--master', master.dashboardUrl], { cwd, ...options })
const run = (...args) => start(...args).exited
const read = (...path) => readFileSync(join(...path), 'utf8')

function contents(folder) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => statSync(join(folder, name)).isFile())
  return Object.fromEntries(names.map((name) => [name, read(folder, name)]))
}

test('a folder in gives a folder out, past a file that fails, with a list of what each gave', async () => {
  const cwd = scratch({ ...TASKS, 'in/a.md': 'a', 'in/sub/b.md': 'b', 'in/.hidden': 'c' })
  symlinkSync('nowhere', join(cwd, 'in/lost.md'))
  const line = 'upper.js --files in --output-dir out --output-ext txt'
  expect(await run(cwd, line)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/lost.md: Input 1 failed: .*cannot be read/),
  })
  const collected = await run(cwd, `${line} --on-error collect --output list.jsonl`)
  expect(collected).toMatchObject({
    status: 0,
    stdout: '',
    stderr: expect.stringMatching(/3 results, of which 1 error.*2 files in out/),
  })
  expect(contents(join(cwd, 'out'))).toEqual({ 'a.txt': 'A', 'sub/b.txt': 'B' })
  expect(
    read(cwd, 'list.jsonl')
      .trim()
      .split('\n')
      .map((text) => JSON.parse(text)),
  ).toMatchObject([
    { name: 'a.md', files: ['a.txt'] },
    { name: 'lost.md', error: { $error: { source: 'lost.md' } } },
    { name: 'sub/b.md', files: ['sub/b.txt'] },
  ])
})

test("a shell's expansion may stand before the task, and an input is overwritten only when asked", async () => {
  const cwd = scratch({ ...TASKS, 'a.md': 'a', 'b.md': 'b' })
  const line = '--files a.md b.md upper.js --output-dir .'
  expect(await run(cwd, line)).toMatchObject({ status: 1, stderr: expect.stringMatching(/a.md: .*--overwrite-inputs/) })
  expect(read(cwd, 'a.md')).toBe('a')
  expect((await run(cwd, `${line} --overwrite-inputs`)).status).toBe(0)
  expect(contents(cwd)).toEqual({ ...TASKS, 'a.md': 'A', 'b.md': 'B' })
})

test('--output is no input, replaces none unasked, and is replaced by no result', async () => {
  const cwd = scratch({ ...TASKS, 'in/a.md': 'a', 'list.js': 'export default () => ({ name: "list.csv", bytes: "" })' })
  const line = 'upper.js --files in --output in/list.csv'
  expect((await run(cwd, line)).stderr).toContain('Done: 1 result')
  expect(await run(cwd, line)).toMatchObject({ status: 2, stderr: expect.stringContaining('--overwrite-inputs') })
  expect((await run(cwd, 'list.js --range 0..1 --output-dir new --output new/list.csv')).stderr).toContain('collides')
})

test('--skip-existing carries on after kill -9, also for results that name their own files', async () => {
  const task = `export default ({ name }, { shared }) => name === shared ? new Promise(() => setTimeout(() => {}, 1e6))
    : name === 'a' ? [{ name: 'parts/a1', bytes: shared }, { name: 'parts/a2', bytes: shared }] : shared`
  const cwd = scratch({ 'task.js': task, 'in/a': '', 'in/b': '', 'in/c': '' })
  const first = start(cwd, 'task.js --files in --output-dir in/out --shared "c"')
  await eventually(() => read(cwd, 'in/out/b'))
  await first.kill()
  await master.job((await master.jobs()).at(-1).id).cancel()
  const second = await run(cwd, 'task.js --files in --output-dir in/out --shared "again" --skip-existing')
  expect(second.stderr).toMatch(/Skipping 2 files.*Done: 1 result/s)
  expect(contents(join(cwd, 'in/out'))).toEqual({ 'parts/a1': 'c', 'parts/a2': 'c', b: 'c', c: 'again' })
})

test('--keep-input writes each result beside its row, and keeps both of a shared name', async () => {
  const task =
    "export default (row) => { if (row.name === 'fir') throw new Error('no'); return { name: row.name.length, error: 0.5 } }"
  const cwd = scratch({
    'task.js': task,
    'a.csv': 'name,2021,2020\noak,1,2\n\nfir,3,NA\n',
    'b.jsonl.gz': gzipSync('{"name":"yew"}\n'),
  })
  const line = 'task.js --input a.csv --input b.jsonl.gz --keep-input --on-error collect'
  const [toFile, toStdout] = await Promise.all([run(cwd, `${line} --output out.csv`), run(cwd, line)])
  expect(read(cwd, 'out.csv')).toBe(
    'name,2021,2020,name_result,error,failure\noak,1,2,3,0.5,\nfir,3,,,,"a.csv, line 4: Input 1 failed: Error: no"\nyew,,,3,0.5,\n',
  )
  expect(toFile.stderr).toMatch(/"name_result".*"failure"/s)
  expect(
    toStdout.stdout
      .trim()
      .split('\n')
      .map((text) => JSON.parse(text)),
  ).toMatchObject([
    { name: 'oak', 2020: 2, name_result: 3, error: 0.5 },
    { name: 'fir', error: { $error: { source: 'a.csv, line 4' } } },
    { name: 'yew', name_result: 3 },
  ])
})

test('every other kind of input can be kept, a long pipe too, and columns named by years keep their order', async () => {
  const cwd = scratch({
    ...TASKS,
    'length.js': 'export default (input) => input.length ?? -input',
    'years.csv': 'name,2021,2020\noak,1,2\n',
  })
  const words = Array.from({ length: 3000 }, (_, i) => `w${i}`.padEnd(1000, 'x'))
  const runs = await Promise.all([
    run(cwd, 'length.js --range 3..4 --keep-input'),
    run(cwd, 'length.js --input - --no-header --keep-input', { input: '1,x\n' }),
    run(cwd, 'length.js --input - --keep-input', { input: words.join('\n') }),
    run(cwd, 'same.js --input years.csv --output out.csv'),
  ])
  expect(runs.map(({ stdout }) => stdout)).toEqual([
    '{"input":3,"value":-3}\n',
    '{"column1":1,"column2":"x","value":2}\n',
    words.map((input) => `{"input":"${input}","value":1000}\n`).join(''),
    '',
  ])
  expect(read(cwd, 'out.csv')).toBe(read(cwd, 'years.csv'))
})
