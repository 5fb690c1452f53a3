/** Small jobs: single inputs, rounds and calls, beside Piscina's two threads. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { type Contender, count, inFlight, Rounds, type Row, rate } from '../harness.ts'
import { scratch, startCluster, startPiscina } from '../product.ts'

const IN_FLIGHT = 128
const ROUND_INPUTS = 100
const SECONDS = 1.5

/** Warms `work` up, and sizes its rounds by that. `work` does so many things, checks them, and returns their rate. */
async function contender(name: string, work: (size: number) => Promise<number>): Promise<Contender> {
  let size = 50
  for (let lap = 0; lap < 3; lap++) size = Math.ceil(SECONDS * (await work(size)))
  return { name, measure: () => work(size) }
}

function calls(name: string, width: number, call: (x: number) => Promise<unknown>): Promise<Contender> {
  return contender(name, (size) =>
    rate(
      count(size),
      (xs) => inFlight(xs, width, call),
      (x) => x * x,
    ),
  )
}

/** Each round depends on the one before, as in an iterative algorithm. */
function rounds(name: string, round: (xs: number[], shared: { by: number }) => Promise<unknown[]>): Promise<Contender> {
  return contender(name, async (size) => {
    const startedMs = performance.now()
    for (let by = 0; by < size; by++)
      await rate(
        count(ROUND_INPUTS),
        (xs) => round(xs, { by }),
        (x) => x * by,
      )
    return (1000 * size) / (performance.now() - startedMs)
  })
}

export const small: Row = {
  id: 'small',
  async run(defer) {
    const master = await startCluster(defer)
    const [squares, scaled] = [startPiscina(defer, 'square.js'), startPiscina(defer, 'scale.js')]
    const service = join(scratch(defer), 'service.js')
    writeFileSync(service, 'export const Square = (x) => x * x')
    await master.deploy('Numbers', service)
    const pool = master.pool((x: number) => x * x)
    const scale = (x: number, ctx: { shared: { by: number } }): number => x * ctx.shared.by
    const scaling = master.pool(scale)
    const single = await Rounds.of(
      [
        await calls('pool', IN_FLIGHT, (x) => pool.run(x)),
        await calls('service', IN_FLIGHT, (x) => master.call('Numbers.Square', x)),
        await calls('piscina', IN_FLIGHT, (x) => squares.run(x)),
        await calls('run', 1, (x) => master.run(x, (n) => n * n)),
        await calls('pool alone', 1, (x) => pool.run(x)),
        await calls('piscina alone', 1, (x) => squares.run(x)),
      ],
      'inputs/s',
    )
    const iterated = await Rounds.of(
      [
        await rounds('pool', (xs, shared) => scaling.map(xs, { shared }).results()),
        await rounds('map', (xs, shared) => master.map(xs, scale, { shared }).results()),
        await rounds('piscina', (xs, shared) => Promise.all(xs.map((x) => scaled.run({ x, shared })))),
      ],
      'rounds/s',
    )
    return [
      single.compare('`pool.run`, 128 in flight, against Piscina', 'pool', 'piscina', { atLeast: 3 }),
      single.compare('`pool.run`, one at a time, against Piscina', 'pool alone', 'piscina alone'),
      single.compare('A deployed service, 128 in flight, against Piscina', 'service', 'piscina', { atLeast: 1 }),
      single.compare('`run()`, one at a time, against Piscina', 'run', 'piscina alone', { atLeast: 0.02 }),
      iterated.compare('Rounds of 100 inputs on a pool, against Piscina', 'pool', 'piscina', { atLeast: 1 }),
      iterated.compare('Rounds of 100 inputs as jobs, against Piscina', 'map', 'piscina'),
    ]
  },
}
