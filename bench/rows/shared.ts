import { randomBytes } from 'node:crypto'
import { bareChannel } from '../bare-channel.ts'
import { Rounds, type Row } from '../harness.ts'
import { startCluster } from '../product.ts'

const BYTES = 100_000_000

export const shared: Row = {
  id: 'shared',
  async run(defer) {
    const master = await startCluster(defer)
    const bare = await bareChannel(defer, BYTES)
    const timed = (send: (bytes: Buffer) => Promise<unknown>) => async (): Promise<number> => {
      const bytes = randomBytes(BYTES)
      const startedMs = performance.now()
      await send(bytes)
      return BYTES / 1000 / (performance.now() - startedMs)
    }
    const onceStored: number[] = []
    const ours = async (shared: Buffer): Promise<void> => {
      const job = master.map([0], (_, ctx) => ctx.shared.at(-1), { shared })
      await job.detach()
      const storedAtMs = performance.now()
      const [last] = await job.results()
      onceStored.push(BYTES / 1000 / (performance.now() - storedAtMs))
      if (last !== shared.at(-1)) throw new Error('The task saw other data.')
    }
    const rounds = await Rounds.of(
      [
        { name: 'ours', measure: timed(ours) },
        { name: 'bare', measure: timed((bytes) => bare([bytes])) },
      ],
      'MB/s',
    )
    rounds.add('delivery', onceStored)
    return [
      rounds.compare('100 MB of `shared`, from submission to result, against the bare channel', 'ours', 'bare', {
        atLeast: 0.8,
      }),
      rounds.compare('100 MB of `shared`, once it is stored, against the bare channel', 'delivery', 'bare'),
    ]
  },
}
