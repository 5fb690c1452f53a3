import { type Contender, Rounds, type Row } from '../harness.ts'
import { fork } from '../product.ts'

export const scheduler: Row = {
  id: 'scheduler',
  async run(defer) {
    // In one process, the small crowd would pay for collecting the large one's heap.
    const contenders: Contender[] = []
    for (const name of ['1000', '100000']) {
      const { ask } = await fork(defer, 'parts/scheduler.ts', name)
      contenders.push({ name, measure: () => ask('cost') })
    }
    const rounds = await Rounds.of(contenders, 'µs an event')
    return [rounds.compare('The scheduler with 100,000 workers, against 1,000', '100000', '1000', { atMost: 2 })]
  },
}
