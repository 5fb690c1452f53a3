import { Rounds, type Row } from '../harness.ts'
import { startCluster, startPostgres } from '../product.ts'
import { squaring } from './map.ts'

export const postgres: Row = {
  id: 'postgres',
  async run(defer) {
    const shared = await startCluster(defer, { data: await startPostgres(defer) })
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
