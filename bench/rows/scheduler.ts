import type { Instruction, SchedulerEvent } from '../../master/scheduler/events.ts'
import { Scheduler } from '../../master/scheduler/scheduler.ts'
import { scanPack } from '../../shared/values/scan.ts'
import { count, Rounds, type Row } from '../harness.ts'

const EVENTS = 200_000
const INPUT_MS = 20
const BATCH_MS = 200

/** Microseconds an event, once every worker is busy. Time passes as it would with that many workers. */
function costWith(workers: number): number {
  const scheduler = new Scheduler(Math.random)
  const leases: (Instruction & { type: 'Assign' })[] = []
  let [nowMs, tickedAtMs, next, committed, returned] = [0, 0, 0, 0, 0]
  const tell = (event: SchedulerEvent): void => {
    for (const instruction of scheduler.handle(event, nowMs)) {
      if (instruction.type === 'Assign') leases.push(instruction)
      if (instruction.type === 'Commit') committed += instruction.count
    }
  }
  for (const id of count(workers).map(String))
    tell({
      type: 'WorkerJoined',
      streak: 0,
      worker: { id, volunteer: id, address: id, kind: 'node', tags: [], trusted: false, slots: 1 },
    })
  const policy = { retries: 0, verify: 'none', onError: 'fail', priority: 0, where: {} } as const
  tell({ type: 'JobStarted', job: { key: 1, policy, timeoutMs: 600_000, assetBytes: 0 } })
  tell({ type: 'InputsAdded', job: 1, start: 0, count: 1e12, bytes: 0 })
  const packs = count(1000).map((size) => scanPack(new Uint8Array(size), size))
  const step = (): void => {
    const { worker, lease, count: size } = leases[next++] as (typeof leases)[number]
    nowMs += BATCH_MS / workers
    returned += size
    tell({
      type: 'BatchReturned',
      worker,
      lease,
      results: packs[size] as (typeof packs)[number],
      busyMs: size * INPUT_MS,
    })
    if (nowMs - tickedAtMs < 50) return
    tickedAtMs = nowMs
    tell({ type: 'TimePassed' })
  }
  for (let i = 0; i < 2 * workers; i++) step()
  const startedMs = performance.now()
  for (let i = 0; i < EVENTS; i++) step()
  const us = (1000 * (performance.now() - startedMs)) / EVENTS
  if (committed !== returned) throw new Error(`${committed} of ${returned} results were committed.`)
  return us
}

export const scheduler: Row = {
  id: 'scheduler',
  async run() {
    const contenders = [1000, 100_000].map((workers) => ({
      name: String(workers),
      measure: async () => costWith(workers),
    }))
    const rounds = await Rounds.of(contenders, 'µs an event')
    return [rounds.compare('The scheduler with 100,000 workers, against 1,000', '100000', '1000', { atMost: 2 })]
  },
}
