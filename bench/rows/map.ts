import { createRequire } from 'node:module'
import { count, Rounds, type Row, rate } from '../harness.ts'
import { startCluster } from '../product.ts'

interface Pool {
  run(input: unknown): Promise<unknown>
  destroy(): Promise<void>
}

const square = (x: number): number => x * x

/** Keeps `width` calls in flight, which is faster for Piscina than a million queued at once. */
export async function inFlight<T>(
  inputs: T[],
  width: number,
  call: (input: T) => Promise<unknown>,
): Promise<unknown[]> {
  const results = new Array(inputs.length)
  let next = 0
  const lane = async (): Promise<void> => {
    for (let i = next++; i < inputs.length; i = next++) results[i] = await call(inputs[i] as T)
  }
  await Promise.all(count(width).map(lane))
  return results
}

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
