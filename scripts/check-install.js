/** Installs the package elsewhere, from its tarball and from its git URL, and uses it there as a stranger would. */
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { ROOT, run, toolPath } from './tools.js'

const folder = mkdtempSync(join(tmpdir(), 'manyhands-install-'))
process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
run('npm', ['pack', '--silent', '--pack-destination', folder], { cwd: ROOT })

const sources = { tarball: join(folder, readdirSync(folder)[0] ?? ''), git: `git+${pathToFileURL(ROOT).href}` }
for (const [name, source] of Object.entries(sources)) {
  const cwd = join(folder, name)
  mkdirSync(cwd)
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }')
  cpSync(join(ROOT, 'test/fixtures/consumer.ts'), join(cwd, 'consumer.ts'))
  run('npm', ['install', '--silent', '--no-audit', '--no-fund', source, '@types/node@20'], { cwd })
  const flags = ['--strict', '--module', 'nodenext', '--target', 'es2022', '--lib', 'es2022', '--types', 'node']
  run(process.execPath, [toolPath('tsc'), ...flags, 'consumer.ts'], { cwd })
  // The package's own types must not need Node's.
  writeFileSync(join(cwd, 'bare.ts'), "export * from 'manyhands'")
  run(process.execPath, [toolPath('tsc'), '--strict', '--module', 'nodenext', '--noEmit', 'bare.ts'], { cwd })
  cpSync(join(ROOT, 'test/fixtures/consumer.cts'), join(cwd, 'required.cts'))
  // Under node16, CommonJS may not use the types of a module.
  run(process.execPath, [toolPath('tsc'), ...flags.with(2, 'node16'), 'required.cts'], { cwd })
  for (const program of [['consumer.js'], ['required.cjs'], ['--no-experimental-require-module', 'required.cjs']])
    run(process.execPath, [join(ROOT, 'scripts/isolate.js'), 'node', ...program], { cwd })
  console.log(`Installed from ${name}: the library by import and by require, its types, the command and the page work.`)
}
