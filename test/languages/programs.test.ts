import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, describe, expect, test } from 'vitest'
import { MiB } from '../../shared/limits.ts'
import { KINDS, useBothKinds } from '../support/both-kinds.ts'
import { emitted } from '../support/cluster.ts'
import { cli, ROOT, scratch } from '../support/processes.ts'
import { buildC } from '../support/toolchains.ts'

const cluster = useBothKinds()
const built = mkdtempSync(join(tmpdir(), 'manyhands-test-'))
const PROBE = buildC(join(ROOT, 'test/fixtures/probe.c'), join(built, 'probe.wasm'))
afterAll(() => rmSync(built, { recursive: true }))

const text = (bytes) => new TextDecoder().decode(bytes)
const filesOf = ({ files }) => Object.fromEntries(files.map(({ name, bytes }) => [name, text(bytes)]))

describe.each(KINDS)('on a %s worker', (kind) => {
  const job = (inputs, options) =>
    cluster.master.map(inputs, PROBE, { where: { kind }, onError: 'collect', ...options })
  const stdouts = async (...given) => (await job(...given).results()).map((run) => run.message ?? text(run.stdout))

  test('each form of input reaches the program', async () => {
    const file = { name: 'sub/é.txt', bytes: Buffer.from('content') }
    const inputs = [
      'añb ü',
      5,
      ['x', 2],
      file,
      { args: ['stdin'], stdin: 'piped' },
      { args: ['env', 'A'], env: { A: 'é' } },
      { args: ['cat', 'f'], files: [{ name: 'f', bytes: 'given' }] },
      null,
    ]
    expect(await stdouts(inputs)).toEqual([
      '[añb ü]',
      '[5]',
      '[x][2]',
      '[sub/é.txt]',
      'piped',
      'é',
      'given',
      expect.stringContaining('{ name, bytes }'),
    ])
    expect([await stdouts([file], { args: ['cat', '{}', '{}'] }), await stdouts([file], { args: ['stdin'] })]).toEqual([
      ['contentcontent'],
      ['content'],
    ])
  })

  test('the file system is fresh for each input, and what is written or moved comes back', async () => {
    const attach = join(scratch({ 'a.txt': 'a' }), 'a.txt')
    const runs = await job(
      [
        ['append', 'a.txt'],
        ['append', 'a.txt'],
        ['write', 'a.txt'],
        ['cat', 'a.txt', 'out/new'],
      ],
      { attach },
    ).results()
    expect(runs.map(filesOf)).toEqual([{ 'a.txt': 'a+' }, { 'a.txt': 'a+' }, { moved: 'a', 'out/new': '+' }, {}])
    expect(text(runs[3].stdout)).toBe('a')
  })

  test('access, open modes and deleting while listing are as on POSIX', async () => {
    expect(await stdouts(['manners'])).toEqual(['0 0 -1 -1 -1 500'])
  })

  test('a large attached folder is fetched as it is opened', async () => {
    const root = scratch({ 'data/large': new Uint8Array(20 * MiB), 'data/x': 'x', 'data/y': 'y' })
    expect(await stdouts([['cat', 'data/y', 'data/x']], { attach: join(root, 'data') })).toEqual(['yx'])
  })

  test('a status, an abort, a socket, a timeout and each limit fail one input', async () => {
    const running = job(['fail', 'abort', 'socket', 'spin', ['stdout', 65], ['file', 129], ['file', 20]], {
      timeoutMs: 4000,
    })
    const logged = emitted(running, 'log')
    const results = await running.results()
    expect(results.slice(0, 6).map(({ message }) => message)).toEqual(
      [
        /status 3: no such luck/,
        /aborted/,
        /needs sockets.*Build it/,
        /timed out/,
        /64 MiB to stdout/,
        /128 MiB of files/,
      ].map((words) => expect.stringMatching(words)),
    )
    expect([results[0].cause.status, results[6].files[0].bytes.length, (await logged).text]).toEqual([
      3,
      20 * MiB,
      'no such luck',
    ])
  })
})

test('randomness is seeded, so a quorum forms; and a pool and REST run programs too', async () => {
  const { master } = cluster
  const [a, b] = await master.map(['random', 'random'], PROBE, { verify: { quorum: 2 }, seed: 1 }).results()
  expect(a).not.toEqual(b)
  await using pool = master.pool(PROBE)
  expect(text((await pool.run('x')).stdout)).toBe('[x]')
  const body = JSON.stringify({ task: readFileSync(PROBE, 'base64'), inputs: ['random'], seed: 1 })
  const response = await fetch(`${master.url}/v1/jobs`, {
    method: 'POST',
    headers: { Authorization: master.token },
    body,
  })
  expect(await master.job((await response.json()).id).results()).toEqual([a])
})

test('the command prints stdout as it is, fills in arguments, and writes the files', async () => {
  const cwd = scratch({ 'in/a.txt': 'A', 'in/b.txt': 'B', 'rows.csv': 'id,x\n007,1.50\n' })
  const run = (line, input) =>
    cli(['run', PROBE, '--master', cluster.master.dashboardUrl, ...line.split(' ')], { cwd, input }).exited
  const runs = await Promise.all([
    run('--input - -- -n {} --again={}', '1.50\n2\n'),
    run('--input rows.csv -- {x} {id}'),
    run('--files in --output-dir out -- append {.}.log'),
    run('--files in --output-dir piped --output-ext .out -- stdin'),
    run('--range 0..1 -- append {}'),
    run('--input - --keep-input --on-error collect', 'x\nfail\n'),
  ])
  expect(runs.slice(0, 5).map(({ stdout }) => stdout)).toEqual([
    '[-n][1.50][--again=1.50][-n][2][--again=2]',
    '[1.50][007]',
    '',
    '',
    '',
  ])
  expect([readdirSync(join(cwd, 'out')), readFileSync(join(cwd, 'piped/b.out'), 'utf8')]).toEqual([
    ['a.log', 'b.log'],
    'B',
  ])
  expect(runs[4].stderr).toContain('--output-dir')
  expect(runs[5].stdout).toMatch(/^{"input":"x","stdout":"\[x]","files":\[]}\n{"input":"fail","error":/)
})

test('what is no WASI command is refused, with the way to build one', async () => {
  const importing = (module, name) =>
    `__attribute__((import_module("${module}"), import_name("${name}"))) int f(void); int main() { return f(); }`
  const folder = scratch({
    'threads.c': importing('wasi', 'thread-spawn'),
    'net.c': importing('wasi_snapshot_preview1', 'sock_connect'),
    'js.c': importing('env', 'emscripten_run'),
    'part.wasm': Buffer.from('0061736d0d000100', 'hex'),
  })
  const build = (name, to) => buildC(join(folder, `${name}.c`), join(folder, to ?? `${name}.wasm`))
  const cases = [
    [process.execPath, /native executable.*--target=wasm32-wasi/],
    [join(folder, 'js.c'), /source code.*--target=wasm32-wasi/],
    [build('threads'), /needs threads.*without -pthread/],
    [build('net'), /needs sockets/],
    [build('js'), /no WASI command: it imports env.emscripten_run.*cargo build/],
    [join(ROOT, 'examples/wasm/fibonacci.wasm'), /exports no _start/],
    [join(folder, 'part.wasm'), /component/],
  ]
  for (const [task, message] of cases)
    await expect(cluster.master.run(0, task)).rejects.toMatchObject({
      code: 'invalid-task',
      message: expect.stringMatching(message),
    })
})
