/** Installs what the tests of other platforms run on: other builds of Node, and the package with Windows' native parts. */
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT, run, WINDOWS_INSTALL } from './tools.js'

/**
 * @param {string} cwd
 * @param {string[]} flags
 */
function install(cwd, flags) {
  const stamp = join(cwd, 'node_modules/.installed')
  const lock = readFileSync(join(cwd, 'package-lock.json'), 'utf8')
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return
  run('npm', ['ci', '--ignore-scripts', '--no-bin-links', '--no-audit', '--no-fund', ...flags], { cwd })
  writeFileSync(stamp, lock)
}

// One of the builds is for another system, which npm would refuse.
install(join(ROOT, 'test/platforms'), ['--force'])

mkdirSync(WINDOWS_INSTALL, { recursive: true })
rmSync(join(WINDOWS_INSTALL, 'dist'), { recursive: true, force: true })
for (const name of ['package.json', 'package-lock.json', 'dist'])
  cpSync(join(ROOT, name), join(WINDOWS_INSTALL, name), { recursive: true })
install(WINDOWS_INSTALL, ['--omit=dev', '--os=win32', '--cpu=x64'])
