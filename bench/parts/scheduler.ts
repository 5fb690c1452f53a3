/** Drives the real scheduler with as many workers as its argument says. Each message asks for the cost of an event. */
import type { Instruction, SchedulerEvent } from '../../master/scheduler/events.ts'
import { Scheduler } from '../../master/scheduler/scheduler.ts'
import { type Pack, scanPack } from '../../shared/values/scan.ts'
import { count } from '../harness.ts'

const EVENTS = 1_000_000
const INPUT_MS = 20
const BATCH_MS = 200
const TICK_MS = 50

type Assign = Instruction & { type: 'Assign' }

const workers = Number(process.argv[2])
const scheduler = new Scheduler(Math.random)
const packs = count(1000).map((size) => scanPack(new Uint8Array(size), size))
/** The leases that are out, in a ring. They come back in the order in which they were given. */
const out = new Array<Assign | undefined>(4 * workers).fill(undefined)
let [given, taken, nowMs, tickedAtMs, committed, returned] = [0, 0, 0, 0, 0, 0]

function tell(event: SchedulerEvent): void {
  for (const instruction of scheduler.handle(event, nowMs)) {
    if (instruction.type === 'Assign') out[given++ % out.length] = instruction
    if (instruction.type === 'Commit') committed += instruction.count
  }
}

/** Time passes as it would with that many workers. */
function returnBatch(): void {
  const at = taken++ % out.length
  const { worker, lease, count: size } = out[at] as Assign
  out[at] = undefined
  nowMs += BATCH_MS / workers
  returned += size
  tell({ type: 'BatchReturned', worker, lease, results: packs[size] as Pack, busyMs: size * INPUT_MS })
  if (nowMs - tickedAtMs < TICK_MS) return
  tickedAtMs = nowMs
  tell({ type: 'TimePassed' })
}

function microsecondsEach(): number {
  const startedMs = performance.now()
  for (let i = 0; i < EVENTS; i++) returnBatch()
  if (committed !== returned) throw new Error(`${committed} of ${returned} results were committed.`)
  return (1000 * (performance.now() - startedMs)) / EVENTS
}

for (const id of count(workers).map(String)) {
  const facts = { id, volunteer: id, address: id, tags: [], trusted: false, slots: 1, edition: 2 }
  tell({ type: 'WorkerJoined', streak: 0, worker: { ...facts, kind: 'node' } })
}
const policy = { retries: 0, verify: 'none', onError: 'fail', priority: 0, where: {} } as const
tell({ type: 'JobStarted', job: { key: 1, policy, timeoutMs: 600_000, assetBytes: 0, fileBytes: 0, edition: 1 } })
tell({ type: 'InputsAdded', job: 1, start: 0, count: 1e12, bytes: 0 })
microsecondsEach()
process.on('message', () => process.send?.(microsecondsEach()))
process.send?.('warm')
