import { execFileSync, spawnSync } from 'node:child_process'
import { closeSync, mkdtempSync, openSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { connect, range } from '../../index.ts'
import { otherNode, WINDOWS_INSTALL } from '../../scripts/tools.js'
import { count, startMaster, startWorker } from '../support/cluster.ts'
import { eventually, scratch, start } from '../support/processes.ts'

const env = { WINEPREFIX: '', WINEDEBUG: '-all', WINEDLLOVERRIDES: 'mscoree,mshtml=' }
const CLI = join(WINDOWS_INSTALL, 'dist/cli/main.js')

beforeAll(() => {
  env.WINEPREFIX = mkdtempSync(join(tmpdir(), 'manyhands-wine-'))
  const options = { env: { ...process.env, ...env }, stdio: 'ignore' }
  expect(spawnSync('wine', ['winecfg', '-v', 'win10'], options).status).toBe(0)
  return () => {
    spawnSync('wineserver', ['--kill'], options)
    spawnSync('wineserver', ['--wait'], options)
    rmSync(env.WINEPREFIX, { recursive: true, force: true })
  }
}, 180_000)

/** Under Wine, Node cannot write to a pipe from outside. */
function windowsNode(args, cwd = scratch()) {
  const log = join(scratch(), 'log')
  const run = start('sh', ['-c', `exec wine "$@" </dev/null >>'${log}' 2>&1`, 'sh', otherNode('windows'), ...args], {
    env,
    cwd,
  })
  closeSync(openSync(log, 'a'))
  const output = () => readFileSync(log, 'utf8')
  const says = (pattern) => eventually(() => expect(output()).toMatch(pattern) && pattern.exec(output()), 40_000)
  return { says, output, exited: run.exited }
}

/** Go and Rust take random bytes from a library that Windows has and Wine 8 lacks. This one passes on to the older function. */
function supplyRandomness() {
  const cwd = scratch({ 'empty.c': '' })
  const library = join(env.WINEPREFIX, 'drive_c/windows/system32/bcryptprimitives.dll')
  execFileSync('clang', ['--target=x86_64-windows', '-c', 'empty.c', '-o', 'empty.obj'], { cwd })
  const exported = '/export:ProcessPrng=advapi32.SystemFunction036'
  execFileSync('lld-link', ['/dll', '/noentry', exported, `/out:${library}`, 'empty.obj'], { cwd })
}

test("Windows' Node lends its cores, with the link in the quotes that cmd.exe passes on", async () => {
  const master = await startMaster()
  await windowsNode([CLI, 'worker', `'${master.joinUrl}'`, '--slots', '1', '--name', "'Ada's", "PC'"]).says(
    /Joined over/,
  )
  expect(await master.map(range(0, 1000), (n) => n * n).results()).toEqual(count(1000).map((n) => n * n))
  expect(await master.workers()).toMatchObject([{ name: "Ada's PC" }])
  await expect(
    master.run(
      0,
      () => {
        for (;;);
      },
      { timeoutMs: 500 },
    ),
  ).rejects.toMatchObject({ code: 'timeout' })
  expect(await master.run(1, (n) => n + 1)).toBe(2)
}, 180_000)

test('a master there keeps its store, and serves a worker and a script', async () => {
  const master = windowsNode([CLI, 'master', '--port', '0', '--data', 'my data'])
  const [, joinUrl, dashboardUrl] = await master.says(/Join link +(\S+)\s+Dashboard +(\S+)\s/)
  await startWorker({ joinUrl })
  await using cluster = await connect(dashboardUrl)
  expect(await cluster.map([1, 2, 3], (n) => n * n, { id: 'kept' }).results()).toEqual([1, 4, 9])
}, 180_000)

test('`run` there reads a table and writes one, and a script that exits with its store open shows no error', async () => {
  supplyRandomness()
  const folder = scratch({
    'in put.csv': 'n\r\n1\r\n2\r\n',
    'lib/twice.ts': 'export const twice = (n: number) => 2 * n',
    'task.ts': "import { twice } from './lib/twice.ts'\nexport default ({ n }) => ({ twice: twice(n) })",
    'exits.cjs': `require('${join(WINDOWS_INSTALL, 'dist/index.cjs')}').serveMaster({ port: 0 }).then(() => process.exit(0))`,
  })
  const run = windowsNode(
    [CLI, 'run', '.\\task.ts', '--input', 'in put.csv', '--output', 'out.csv', '--slots', '1'],
    folder,
  )
  expect([(await run.exited).status, run.output()]).toEqual([0, expect.stringContaining('Done: 2 results')])
  expect(readFileSync(join(folder, 'out.csv'), 'utf8')).toBe('twice\n2\n4\n')
  expect(readdirSync(folder).filter((name) => name.startsWith('.'))).toEqual([])
  const exits = windowsNode(['exits.cjs'], folder)
  expect([(await exits.exited).status, exits.output()]).toEqual([0, expect.not.stringMatching(/EBUSY|Error:/)])
}, 180_000)
