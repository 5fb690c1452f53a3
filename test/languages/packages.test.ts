/** The real download code, against a local server and a copy of Pyodide whose lock file has that server's hashes. */
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { basename, join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { startMaster } from '../support/cluster.ts'
import { node, ROOT, scratch } from '../support/processes.ts'
import { mpmathWheel, packWheel } from '../support/toolchains.ts'

test('named packages come with their dependencies, are checked, and are downloaded once', {
  timeout: 180_000,
}, async () => {
  const served = scratch({ 'digits.py': 'import mpmath\ndef pi(n): return mpmath.nstr(mpmath.pi, n)' })
  const wheels = {
    mpmath: mpmathWheel(served),
    digits: packWheel(join(served, 'digits-1.0-py3-none-any.whl'), served, 'digits.py'),
  }
  const asked = []
  const server = createServer(({ url }, response) => {
    asked.push(url)
    const path = join(served, basename(url))
    response
      .writeHead(existsSync(path) ? 200 : 404)
      .end(url.startsWith('/forged') || !existsSync(path) ? 'x' : readFileSync(path))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close())

  const cwd = scratch({
    'task.py': 'from digits import pi as task',
    'node_modules/manyhands/package.json': readFileSync(join(ROOT, 'package.json')),
  })
  const modules = join(cwd, 'node_modules')
  cpSync(join(ROOT, 'dist'), join(modules, 'manyhands/dist'), { recursive: true })
  for (const name of readdirSync(join(ROOT, 'node_modules')))
    if (name !== 'pyodide') symlinkSync(join(ROOT, 'node_modules', name), join(modules, name))
  const master = await startMaster({ slots: 1 })
  const cache = scratch()
  const run = (name, folder = 'good') => {
    const flags = [
      '--range',
      '5..6',
      '--package',
      name,
      '--package-index',
      `http://127.0.0.1:${server.address().port}/${folder}`,
      '--master',
      master.dashboardUrl,
    ]
    return node([join(modules, 'manyhands/dist/cli/main.js'), 'run', 'task.py', ...flags], {
      cwd,
      env: { MANYHANDS_CACHE: cache },
    }).exited
  }
  expect((await run('digits')).stderr).toContain('npm install pyodide')

  cpSync(join(ROOT, 'node_modules/pyodide'), join(modules, 'pyodide'), { recursive: true })
  const lockPath = join(modules, 'pyodide/pyodide-lock.json')
  const lock = JSON.parse(readFileSync(lockPath, 'utf8'))
  for (const [name, path] of Object.entries(wheels)) {
    const sha256 = createHash('sha256').update(readFileSync(path)).digest('hex')
    lock.packages[name] = {
      ...lock.packages.mpmath,
      name,
      file_name: basename(path),
      sha256,
      depends: name === 'digits' ? ['mpmath'] : [],
    }
  }
  writeFileSync(lockPath, JSON.stringify(lock))
  expect((await run('mpmath', 'forged')).stderr).toMatch(/does not have the SHA-256/)
  expect((await run('numpy')).stderr).toMatch(/Cannot download numpy .*status 404.*--package-index/)
  expect((await run('sklearn')).stderr).toMatch(/not in Pyodide's distribution. Write scikit-learn/)
  asked.length = 0
  for (const _ of [1, 2]) expect(await run('Digits')).toMatchObject({ status: 0, stdout: '"3.1416"\n' })
  expect(asked.sort()).toEqual(
    Object.values(wheels)
      .map((path) => `/good/${basename(path)}`)
      .sort(),
  )

  // A job's files are part of its identity, so a runtime that is prepared again must be the same.
  const library = () =>
    readFileSync(
      join(
        cache,
        'python',
        readdirSync(join(cache, 'python')).find((name) => name.endsWith('stdlib.zip')),
      ),
    )
  const first = library()
  rmSync(join(cache, 'python'), { recursive: true })
  await run('digits')
  expect(library().equals(first)).toBe(true)
})

test('a wheel for another platform is refused', async () => {
  const name = 'numpy-2.0-cp311-cp311-manylinux_2_17_x86_64.whl'
  const folder = scratch({ 'task.py': '', [name]: '' })
  await expect(
    (await startMaster()).run(0, join(folder, 'task.py'), { packages: [join(folder, name)] }),
  ).rejects.toThrow(/built for manylinux.*pure wheel/)
})
