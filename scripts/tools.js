/** What the scripts share. They run before anything is installed, so they are JavaScript and use only Node. */
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('..', import.meta.url))
/** Written last by a build, so its time is that of the last complete one. */
export const BUILD_STAMP = join(ROOT, 'node_modules/.built')
/** The last release, and where release.js builds it. */
export const RELEASE = { commit: 'c0de328', folder: join(tmpdir(), 'manyhands-release-c0de328') }
/** The package as npm installs it on Windows, which platforms.js makes. */
export const WINDOWS_INSTALL = join(tmpdir(), 'manyhands-windows')

/**
 * @param {string | number} name of a build of Node in test/platforms/package.json
 * @returns {string}
 */
export function otherNode(name) {
  return join(ROOT, `test/platforms/node_modules/node-${name}/bin/node${name === 'windows' ? '.exe' : ''}`)
}

/**
 * Runs a command to its end, with its output on stderr, and exits if it fails.
 * @param {string} command
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 */
export function run(command, args, options) {
  const shell = process.platform === 'win32' && command === 'npm'
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2], shell, ...options })
  if (status === 0) return
  console.error(`${command} ${args.join(' ')} failed${error ? `: ${error.message}` : '.'}`)
  process.exit(status ?? 1)
}

/**
 * The script behind an installed package's command.
 * @param {string} name
 * @returns {string}
 */
export function toolPath(name) {
  const folder = join(ROOT, 'node_modules', name === 'tsc' ? 'typescript' : name)
  const { bin } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  return join(folder, typeof bin === 'string' ? bin : bin[name])
}

/**
 * @param {string} name
 * @param {string[]} args
 */
export function runTool(name, args) {
  run(process.execPath, [toolPath(name), ...args])
}
