import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { openOutput } from '../../cli/output/output.ts'
import { Failure, TaskError } from '../../shared/errors.ts'
import { count, emitted, puppet, startMaster, startWorker } from '../support/cluster.ts'
import { CLI, childrenOf, cli, gone, scratch, start } from '../support/processes.ts'

const TASKS = {
  'square.ts': 'export default (n: number) => n * n',
  'row.js':
    "export default (row, ctx) => { if (row.n < 0) throw new Error('\\x1b[2Jminus'); return { ...row, n: row.n * ctx.shared.by } }",
  'rows.csv': 'name;n\r\n=1+1;1,5\r\nb;-1\r\n',
}

test('seq 100 | manyhands run gives the squares on stdout, and all else on stderr', async () => {
  const input = `${count(100)
    .map((n) => n + 1)
    .join('\n')}\n`
  const { stdout, stderr, status } = await cli(['run', 'square.ts', '--input', '-'], { cwd: scratch(TASKS), input })
    .exited
  expect({ status, stdout }).toEqual({ status: 0, stdout: input.replace(/\d+/g, (n) => n * n) })
  expect(stderr).toMatch(/#key=.*Done: 100 results/s)
  expect(stderr).not.toContain('\x1b')
})

test('a pipe is answered as it comes, and a closed pipe ends the run quietly', async () => {
  const run = cli(['run', 'square.ts', '--input', '-'], { cwd: scratch(TASKS) })
  run.child.stdin.write('12\n')
  await run.says(/^144$/m)
  const children = childrenOf(run.child.pid)
  run.child.stdout.destroy()
  run.child.stdin.write('13\n')
  expect(await run.exited).toMatchObject({ status: 0, stderr: expect.not.stringContaining('rror') })
  await gone(children)
})

test('an output file appears whole or not at all', async () => {
  const master = await startMaster()
  await startWorker(master)
  const cwd = scratch(TASKS)
  const args = [
    'run',
    'row.js',
    '--input',
    'rows.csv',
    '--shared',
    '{"by":2}',
    '--output',
    'out.csv',
    '--master',
    master.dashboardUrl,
  ]
  const failed = await cli(args, { cwd }).exited
  expect(failed).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/Input 1 failed: Error: \ufffd\[2Jminus.*row.js:1:/s),
  })
  expect(readdirSync(cwd).sort()).toEqual(Object.keys(TASKS).sort())
  expect((await cli([...args, '--on-error', 'collect', '--timeout', '30s'], { cwd }).exited).status).toBe(0)
  expect(readFileSync(join(cwd, 'out.csv'), 'utf8')).toBe(
    '\ufeffname,n,error\n\'=1+1,3,\n,,"rows.csv, line 3: Input 1 failed: Error: \ufffd[2Jminus"\n',
  )
})

test('no result is written as null, and no text as a formula', async () => {
  const error = new TaskError(3, new Failure('timeout', 'slow'))
  const results = [
    1n,
    Number.NaN,
    -0,
    undefined,
    new Uint8Array([1, 2]),
    new Map([[1, new Set([new Date(0)])]]),
    error,
    '@x\u009b',
    -2,
  ]
  const written = async (name, values) => {
    const file = join(scratch(), name)
    const output = openOutput(file, { note: () => {}, inputColumns: new Set() })
    for (const value of values) output.write(value)
    await output.finish()
    return readFileSync(file, 'utf8')
  }
  const lines = [
    '{"$bigint":"1"}',
    '{"$number":"NaN"}',
    '-0',
    '{"$undefined":true}',
    '{"$binary":"AQI=","type":"Uint8Array"}',
    '{"$map":[[1,{"$set":[{"$date":"1970-01-01T00:00:00.000Z"}]}]]}',
    '{"$error":{"code":"timeout","index":3,"name":"Error","message":"slow"}}',
    '"@x\\u009b"',
    '-2',
  ]
  expect(await written('a.jsonl', results)).toBe(`${lines.join('\n')}\n`)
  expect(JSON.parse(await written('a.json', results))).toEqual(lines.map((line) => JSON.parse(line)))
  expect(JSON.parse(await written('a.json', []))).toEqual([])
  expect(await written('a.csv', [1n, Number.NaN, null, new Uint8Array([1, 2]), '-1', -1, ' =A1', [1, 'a']])).toBe(
    `value\n1\nNaN\nNA\n"AQI="\n"'-1"\n-1\n"' =A1"\n"[1,""a""]"\n`,
  )
})

test('a detached job is listed, waited for, read and cancelled from the command line', async () => {
  const master = await startMaster()
  const options = { cwd: scratch(TASKS), env: { MANYHANDS_MASTER: master.url, MANYHANDS_TOKEN: master.token } }
  const run = (...args) => cli(args, { ...options, input: '2\n3\n' })
  expect(await run('run', 'square.ts', '--input', '-', '--id', 'later', '--detach').exited).toMatchObject({
    status: 0,
    stdout: 'later\n',
  })
  const [reader, jobs] = [run('results', 'later'), run('jobs')]
  expect((await reader.says(/Waiting for workers.* (\S+)\n/))[1]).toBe(master.joinUrl)
  expect((await jobs.exited).stdout).toMatch(/later +square.ts +waiting +0 of 2/)
  await startWorker(master)
  expect(await reader.exited).toMatchObject({ status: 0, stdout: '4\n9\n' })

  await puppet(master, undefined, { name: '\x1b]0;owned\x07\nevil', slots: 0 })
  await emitted(
    master.map([1], (n) => n, { id: 'stuck', where: { tags: ['none'] } }),
    'progress',
  )
  const asked = [['cancel', 'stuck', '--json'], ['workers'], ['logs'], ['results', 'absent']]
  const [cancel, workers, logs, absent] = await Promise.all(asked.map((args) => run(...args).exited))
  expect(JSON.parse(cancel.stdout)).toMatchObject({ id: 'stuck', state: 'cancelled' })
  for (const { stdout } of [workers, logs]) expect(stdout).toContain('\ufffd]0;owned\ufffd evil')
  expect(absent).toMatchObject({ status: 1, stderr: expect.stringContaining('no job "absent"') })
})

test.each([
  [['--version'], 0, /^\d+\.\d+\.\d+\n$/],
  [['run', '--help'], 0, /Examples:\n {2}seq 100/],
  [['wroker'], 2, /Did you mean worker/],
  [['run', 'a.js', '--inptu', 'x'], 2, /Did you mean --input/],
  [['run', 'a.js'], 2, /--input .* --range/],
  [['run', 'a.js', '--range', '5'], 2, /start\.\.end/],
  [['run', 'a.js', '--input', 'absent.csv'], 2, /Cannot read absent.csv: there is no such file/],
  [['jobs'], 2, /MANYHANDS_TOKEN/],
])('manyhands %j ends with %i', async (args, status, words) => {
  const run = await cli(args).exited
  expect([run.status, run.stdout + run.stderr]).toEqual([status, expect.stringMatching(words)])
})

test.runIf(process.platform === 'linux')(
  'on a terminal there is a progress bar, in colour unless NO_COLOR is set',
  async () => {
    const cwd = scratch({ 'slow.js': 'export default (n) => new Promise((resolve) => setTimeout(resolve, 30, n))' })
    const command = `${process.execPath} ${CLI} run slow.js --range 0..20 --slots 1 --output out.json`
    const onTerminal = (NO_COLOR) =>
      start('script', ['-qec', command, '/dev/null'], { cwd, env: { TERM: 'xterm', NO_COLOR } }).exited
    const [coloured, plain] = await Promise.all(['', '1'].map(onTerminal))
    expect(plain.stdout).toMatch(/█+░* \d+ of 20 · [\d.]+\/s · .* left · 1 worker/)
    expect([coloured, plain].map(({ stdout }) => stdout.includes('\x1b[32m'))).toEqual([true, false])
  },
)
