import { execFileSync } from 'node:child_process'
import { chmodSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { Rounds, type Row } from '../harness.ts'
import { scratch, startCluster } from '../product.ts'
import { squaring } from './map.ts'

const VERSIONS = '/usr/lib/postgresql'

export const postgres: Row = {
  id: 'postgres',
  async run(defer) {
    const cwd = scratch(defer)
    chmodSync(cwd, 0o777)
    // It refuses to run as root.
    const user = process.getuid?.() === 0 && { uid: 65_534, gid: 65_534 }
    const tool = (name: string, ...args: string[]): unknown =>
      execFileSync(join(VERSIONS, String(readdirSync(VERSIONS).at(-1)), 'bin', name), ['-D', 'data', ...args], {
        cwd,
        stdio: 'ignore',
        ...user,
      })
    tool('initdb', '-U', 'bench', '-A', 'trust', '--no-sync')
    tool('pg_ctl', '-o', "-p 7330 -k ''", 'start')
    defer(() => tool('pg_ctl', 'stop'))
    const shared = await startCluster(defer, { data: 'postgres://bench@127.0.0.1:7330/postgres' })
    const embedded = await startCluster(defer)
    const rounds = await Rounds.of(
      [
        await squaring('postgres', 1_000_000, (xs) => shared.map(xs, (x) => x * x).results()),
        await squaring('sqlite', 1_000_000, (xs) => embedded.map(xs, (x) => x * x).results()),
      ],
      'inputs/s',
    )
    return [rounds.compare('`x * x` on PostgreSQL, against SQLite', 'postgres', 'sqlite', { atLeast: 0.5 })]
  },
}
