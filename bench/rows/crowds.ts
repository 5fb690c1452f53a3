import { setTimeout as sleep } from 'node:timers/promises'
import { alone, count, type Defer, type Finding, format, median, Rounds, type Row, rate, scoped } from '../harness.ts'
import type { Order, Tally } from '../parts/crowd.ts'
import { fork, library, startHost, type Usage } from '../product.ts'

/** For what joining has set going to die down. */
const SETTLE_MS = 4000

/** Has a crowd join, sit idle for `idleMs` and finish a job, and returns what that cost the master. */
async function gather(
  defer: Defer,
  size: number,
  transport: Order['transport'],
  idleMs: number,
): Promise<Record<'seconds' | 'peakMb' | 'kbEach' | 'idleCpu' | 'batchUs' | 'kept', number>> {
  const [{ cluster, url, usage }, { ask }] = await Promise.all([startHost(defer), fork(defer, 'parts/crowd.ts')])
  const empty = await usage()
  const { seconds } = await ask<Tally>({ url, size, transport })
  await sleep(SETTLE_MS)
  const joined = await usage(false)
  await sleep(idleMs)
  const rested = await usage()
  await rate(
    count(30 * size),
    ({ length }) => cluster.map(library.range(0, length), (n) => n * n).results(),
    (n) => n * n,
  )
  const [worked, { batches, dropped }] = await Promise.all([usage(), ask<Tally>('tally')])
  return {
    seconds,
    peakMb: worked.peakMb,
    kbEach: (1000 * (rested.rssMb - empty.rssMb)) / size,
    idleCpu: (rested.cpuMs - joined.cpuMs) / idleMs,
    batchUs: (1000 * (worked.cpuMs - rested.cpuMs)) / batches,
    kept: Math.min(size - dropped, (await cluster.workers()).length),
  }
}

type Costs = Awaited<ReturnType<typeof gather>>

function describe(runs: Costs[]): string {
  const [kb, idle, us] = (['kbEach', 'idleCpu', 'batchUs'] as const).map((key) => median(runs.map((run) => run[key])))
  return `${format(kb ?? 0)} kB a worker; ${format(100 * (idle ?? 0))}% of a core when idle; ${format(us ?? 0)} µs a batch`
}

/** Long enough for each idle link to be checked once. */
const IDLE_MS = 30_000

export const webrtc: Row = {
  id: 'webrtc',
  async run() {
    const size = 1000
    const runs: Costs[] = []
    const bareIdle: number[] = []
    const ours = async (defer: Defer): Promise<number> => {
      const run = await gather(defer, size, 'webrtc', IDLE_MS)
      if (run.kept !== size) throw new Error(`Only ${run.kept} workers stayed.`)
      runs.push(run)
      return run.seconds
    }
    const bare = async (defer: Defer): Promise<number> => {
      const [{ greeting: url, ask: cpuMs }, { ask }] = await Promise.all([
        fork(defer, 'peers/handshakes.js'),
        fork(defer, 'parts/crowd.ts'),
      ])
      const { seconds } = await ask<Tally>({ url, size, transport: 'bare' })
      await sleep(SETTLE_MS)
      const before = await cpuMs<number>('usage')
      await sleep(IDLE_MS)
      bareIdle.push((100 * ((await cpuMs<number>('usage')) - before)) / IDLE_MS)
      return seconds
    }
    const rounds = await Rounds.of(
      [
        { name: 'ours', measure: () => scoped(ours) },
        { name: 'bare', measure: () => scoped(bare) },
      ],
      's',
    )
    rounds.add(
      'idle',
      runs.map(({ idleCpu }) => 100 * idleCpu),
    )
    rounds.add('bare idle', bareIdle)
    const idle = rounds.compare(
      '1,000 idle WebRTC workers: processor time, against bare connections',
      'idle',
      'bare idle',
      { atMost: 1.2 },
    )
    const peakMb = median(runs.map((run) => run.peakMb))
    return [
      rounds.compare('1,000 WebRTC workers: time to join, against bare handshakes', 'ours', 'bare', { atMost: 2 }),
      { ...idle, detail: idle.detail.replace(/ s$/, '% of a core') },
      {
        label: "1,000 WebRTC workers: the master's peak memory, against 600 MB",
        ratio: peakMb / 600,
        target: { atMost: 1 },
        detail: `${format(peakMb)} MB; ${describe(runs)}`,
      },
    ]
  },
}

export const websocket: Row = {
  id: 'websocket',
  async run() {
    const size = 10_000
    // Idle for longer than it takes to be dropped as dead.
    const runs = await alone(() => scoped((defer) => gather(defer, size, 'websocket', 8000)))
    const detail = `joined in ${format(median(runs.map(({ seconds }) => seconds)))} s; ${describe(runs)}`
    return [
      {
        label: '10,000 WebSocket workers: the share that is still there after a job, at worst',
        ratio: Math.min(...runs.map(({ kept }) => kept)) / size,
        target: { atLeast: 1 },
        detail,
      },
    ]
  },
}

export const churn: Row = {
  id: 'churn',
  async run(defer) {
    const [{ url, usage }, { ask }] = await Promise.all([startHost(defer), fork(defer, 'parts/crowd.ts')])
    const cycle = async (): Promise<Usage> => {
      await ask({ url, size: 1000, transport: 'webrtc', leave: true })
      // The native library frees a closed connection on a thread of its own, and tells nobody.
      await sleep(2000)
      await usage()
      return usage()
    }
    const [before, rounds] = [await cycle(), await alone(cycle)]
    const after = (key: keyof Usage): number => median(rounds.map((round) => round[key]))
    const names = { heapMb: 'heap, MB', rssMb: 'resident memory, MB', threads: 'threads', descriptors: 'descriptors' }
    return (Object.entries(names) as [keyof Usage, string][]).map(
      ([key, name]): Finding => ({
        label: `After 1,000 more WebRTC joins and leaves: ${name}`,
        ratio: after(key) / before[key],
        target: { atMost: key.endsWith('Mb') ? 1.1 : 1 },
        detail: `${format(after(key))} against ${format(before[key])}`,
      }),
    )
  },
}
