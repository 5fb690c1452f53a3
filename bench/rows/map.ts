import { type Contender, count, type Defer, inFlight, Rounds, type Row, rate } from '../harness.ts'
import { bullQueue, REDIS_PORT } from '../peers/bullmq.js'
import { benchFile, scratch, start, startCluster, startPiscina, startPython } from '../product.ts'

type Squares = (inputs: number[]) => Promise<unknown[]>

/** A slower system gets fewer inputs, so that its round takes seconds too. */
export async function squaring(name: string, size: number, work: Squares): Promise<Contender> {
  const measure = (n: number): Promise<number> => rate(count(n), work, (x) => x * x)
  await measure(size / 10)
  return { name, measure: () => measure(size) }
}

async function bullmq(defer: Defer): Promise<Squares> {
  const flags = `--port ${REDIS_PORT} --bind 127.0.0.1 --appendonly yes`.split(' ')
  start(defer, 'redis-server', flags, { cwd: scratch(defer) })
  for (const _ of count(2)) start(defer, process.execPath, [benchFile('peers/bullmq.js'), 'work'])
  const queue = await bullQueue()
  defer(queue.close)
  return queue.map
}

export const map: Row = {
  id: 'map',
  async run(defer) {
    const master = await startCluster(defer)
    const pool = startPiscina(defer, 'square.js')
    const batched: Squares = async (xs) =>
      [].concat(
        ...((await Promise.all(
          count(xs.length / 10_000).map((i) => pool.run(xs.slice(i * 10_000, (i + 1) * 10_000))),
        )) as []),
      )
    const rounds = await Rounds.of(
      [
        await squaring('ours', 1_000_000, (xs) => master.map(xs, (x) => x * x).results()),
        await squaring('piscina', 50_000, (xs) => inFlight(xs, 128, (x) => pool.run(x))),
        await squaring('batched', 1_000_000, batched),
        await squaring('bullmq', 10_000, await bullmq(defer)),
        await squaring('dask', 1000, startPython(defer, 'dask_squares.py')),
      ],
      'inputs/s',
    )
    return [
      rounds.compare('`x * x`, against Piscina, one task an input', 'ours', 'piscina', { atLeast: 20 }),
      rounds.compare('`x * x`, against BullMQ on Redis', 'ours', 'bullmq', { atLeast: 75 }),
      rounds.compare('`x * x`, against Piscina batched by hand', 'ours', 'batched'),
      rounds.compare('`x * x`, against Dask', 'ours', 'dask'),
    ]
  },
}
