/** A throwaway database from Debian's PostgreSQL, for tests and benchmarks. */
import { execFileSync } from 'node:child_process'
import { chmodSync, readdirSync } from 'node:fs'
import { join } from 'node:path'

const VERSIONS = '/usr/lib/postgresql'

/**
 * Makes a database in `folder`, which lets `user` in with any password.
 * @param {string} folder
 * @param {string} user
 * @param {number} port
 * @returns {[command: string, args: string[], options: import('node:child_process').SpawnOptions]} what serves it
 */
export function createDatabase(folder, user, port) {
  const tools = join(VERSIONS, String(readdirSync(VERSIONS).at(-1)), 'bin')
  // It refuses to run as root.
  const options = { cwd: folder, ...(process.getuid?.() === 0 && { uid: 65_534, gid: 65_534 }) }
  chmodSync(folder, 0o777)
  execFileSync(join(tools, 'initdb'), ['-D', 'data', '-U', user, '-A', 'trust', '--no-sync', '-E', 'UTF8'], options)
  return [join(tools, 'postgres'), ['-D', 'data', '-p', String(port), '-k', ''], options]
}
