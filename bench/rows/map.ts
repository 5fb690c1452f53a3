import { createRequire } from 'node:module'
import { count, inFlight, Rounds, type Row, rate } from '../harness.ts'
import { startCluster } from '../product.ts'

interface Pool {
  run(input: unknown): Promise<unknown>
  destroy(): Promise<void>
}

const square = (x: number): number => x * x

export const map: Row = {
  id: 'map',
  async run(defer) {
    const master = await startCluster(defer)
    const { Piscina } = createRequire(import.meta.url)('piscina')
    const filename = new URL('../peers/square.js', import.meta.url).href
    const pool: Pool = new Piscina({ filename, minThreads: 2, maxThreads: 2, recordTiming: false })
    defer(() => pool.destroy())
    const inputs = count(1_000_000)
    const rounds = await Rounds.of(
      [
        { name: 'ours', measure: () => rate(inputs, (xs) => master.map(xs, (x) => x * x).results(), square) },
        { name: 'piscina', measure: () => rate(count(200_000), (xs) => inFlight(xs, 128, (x) => pool.run(x)), square) },
      ],
      'inputs/s',
    )
    return [rounds.compare('`x * x`, against Piscina, one task an input', 'ours', 'piscina', { atLeast: 10 })]
  },
}
