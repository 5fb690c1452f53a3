/** Installs and builds whatever is missing or out of date. `--browser`, `--libraries` and `--bench` add what those need. */
import { spawnSync } from 'node:child_process'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { findChromium } from './browsers.js'
import { BUILD_STAMP, ROOT, run, runTool } from './tools.js'

const SOURCES = ['shared', 'interop', 'client', 'master', 'worker-node', 'worker-browser', 'cli', 'scripts']

/**
 * @param {string} path
 * @returns {number} 0 for a file that does not exist
 */
function changedAt(path) {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0
}

/** @param {string} folder */
function install(folder) {
  if (changedAt(join(folder, 'node_modules/.package-lock.json')) >= changedAt(join(folder, 'package-lock.json'))) return
  console.error('Installing dependencies…')
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: folder })
}

/**
 * @param {string} command
 * @returns {boolean}
 */
function has(command) {
  return !spawnSync(command, ['--version']).error
}

/** @param {string[]} packages */
function aptInstall(packages) {
  console.error(`Installing ${packages.join(', ')}…`)
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' }
  run('apt-get', ['update', '-qq'], { env })
  run('apt-get', ['install', '-qqy', '--no-install-recommends', ...packages], { env })
}

process.chdir(ROOT)
install('.')

const sources = SOURCES.flatMap((folder) =>
  readdirSync(folder, { recursive: true }).map((file) => join(folder, `${file}`)),
)
const inputs = [...sources, ...readdirSync('.').filter((file) => /\.(ts|html|json)$/.test(file))]
const builtAt = changedAt('dist/index.js') && changedAt(BUILD_STAMP)
if (inputs.some((file) => /(?<!\.test)\.\w+$/.test(file) && changedAt(file) > builtAt)) {
  console.error('Building…')
  run(process.execPath, ['scripts/build.js'])
}

const bench = process.argv.includes('--bench')
const libraries = process.argv.includes('--libraries')
if (bench) install('bench')
if (libraries) install('test/libraries')
if (bench || libraries || process.argv.includes('--browser')) {
  const canApt = process.getuid?.() === 0 && has('apt-get')
  if (canApt && !has('ip')) aptInstall(['iproute2'])
  if (canApt && !findChromium()) aptInstall(['chromium'])
  if (!findChromium()) runTool('playwright-core', ['install', 'chromium'])
}
