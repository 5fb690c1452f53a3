/** Inputs and results of a megabyte each. */
import { randomBytes } from 'node:crypto'
import { bareChannel } from '../bare-channel.ts'
import { type Contender, count, inFlight, Rounds, type Row } from '../harness.ts'
import { startCluster, startMaster, startPiscina } from '../product.ts'

const MEGABYTE = 1_000_000

type Work = (inputs: Uint8Array[]) => Promise<unknown[]>

/** `work` answers each input with its last byte, or with all of it. */
async function contender(name: string, megabytes: number, work: Work): Promise<Contender> {
  const inputs = count(megabytes).map(() => new Uint8Array(randomBytes(MEGABYTE)))
  const measure = async (): Promise<number> => {
    const startedMs = performance.now()
    const results = await work(inputs)
    const seconds = (performance.now() - startedMs) / 1000
    const isRight = (input: Uint8Array, i: number): boolean =>
      results[i] instanceof Uint8Array ? Buffer.compare(results[i], input) === 0 : results[i] === input.at(-1)
    if (!inputs.every(isRight)) throw new Error(`A result of ${name} is wrong.`)
    return megabytes / seconds
  }
  await measure()
  return { name, measure }
}

const last = (bytes: Uint8Array): number | undefined => bytes.at(-1)

export const large: Row = {
  id: 'large',
  async run(defer) {
    const master = await startCluster(defer)
    const bare = async (echoes: boolean): Promise<Work> => {
      const send = await bareChannel(defer, 100 * MEGABYTE, echoes)
      return async (inputs) => send(inputs).then(() => inputs.map(last))
    }
    const [pool, echoing] = [master.pool(last), master.pool((bytes: Uint8Array) => bytes)]
    const rounds = await Rounds.of(
      [
        await contender('in', 100, (inputs) => master.map(inputs, last).results()),
        await contender('pool in', 100, (inputs) => pool.map(inputs).results()),
        await contender('bare in', 100, await bare(false)),
        await contender('both', 100, (inputs) => master.map(inputs, (bytes) => bytes).results()),
        await contender('pool both', 100, (inputs) => echoing.map(inputs).results()),
        await contender('bare both', 100, await bare(true)),
      ],
      'MB/s',
    )
    return [
      rounds.compare('1 MB inputs, against the bare channel', 'in', 'bare in', { atLeast: 0.8 }),
      rounds.compare('1 MB inputs on a pool, against the bare channel', 'pool in', 'bare in'),
      rounds.compare('1 MB inputs and results, against the bare channel', 'both', 'bare both', { atLeast: 0.8 }),
      rounds.compare('1 MB inputs and results on a pool, against the bare channel', 'pool both', 'bare both'),
    ]
  },
}

export const local: Row = {
  id: 'local',
  async run(defer) {
    const master = await startMaster(defer, { slots: 2 })
    const [pool, piscina] = [master.pool(last), startPiscina(defer, 'last.js')]
    const rounds = await Rounds.of(
      [
        await contender('map', 400, (inputs) => master.map(inputs, last).results()),
        await contender('pool', 400, (inputs) => pool.map(inputs).results()),
        await contender('piscina', 400, (inputs) => inFlight(inputs, 8, (bytes) => piscina.run(bytes))),
      ],
      'MB/s',
    )
    return [
      rounds.compare('1 MB inputs on the local worker, against Piscina', 'map', 'piscina', { atLeast: 0.2 }),
      rounds.compare('1 MB inputs on a pool on the local worker, against Piscina', 'pool', 'piscina'),
    ]
  },
}
