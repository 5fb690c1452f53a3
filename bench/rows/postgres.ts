import { spawn } from 'node:child_process'
import { once } from 'node:events'
import type { Readable } from 'node:stream'
import { createDatabase } from '../../scripts/postgres.js'
import { Rounds, type Row } from '../harness.ts'
import { scratch, startCluster } from '../product.ts'
import { squaring } from './map.ts'

export const postgres: Row = {
  id: 'postgres',
  async run(defer) {
    const [command, args, options] = createDatabase(scratch(defer), 'bench', 7330)
    const server = spawn(command, args, options)
    defer(() => server.kill('SIGINT') && once(server, 'exit'))
    for await (const words of (server.stderr as Readable).iterator({ destroyOnReturn: false })) {
      if (/ready to accept connections/.test(words)) break
    }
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
