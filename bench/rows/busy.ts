/** Crowds at work on an endless job, whose results a script reads and checks as they come. */
import { setTimeout as sleep } from 'node:timers/promises'
import { type Defer, type Finding, format, median, type Row, scoped } from '../harness.ts'
import type { Order } from '../parts/crowd.ts'
import { fork, library, startHost, startPostgres } from '../product.ts'

/** The first batches are single inputs, from which the master learns how long one takes. */
const WARM_UP_SECONDS = 15
const SECONDS = Number(process.env.BENCH_SECONDS ?? 120)

interface Measured {
  rate: number
  /** The master's resident memory: its peak, and its median in the last third against that in the second. */
  peakMb: number
  growth: number
  detail: string
}

async function work(defer: Defer, order: Omit<Order, 'url'>, seconds: number, data?: string): Promise<Measured> {
  const [{ cluster, url, usage }, { ask }] = await Promise.all([startHost(defer, data), fork(defer, 'parts/crowd.ts')])
  await ask({ ...order, url })
  const job = cluster.map(library.range(0, 1e12), (n) => n * n)
  const reading = job.reduce((_, value, n) => {
    if (value !== n * n) throw new Error(`Result ${n} is wrong.`)
    return 0
  }, 0)
  const ended = reading.catch((error) => error)
  let [lastMs, stallMs, lastDone] = [performance.now(), 0, 0]
  job.on('progress', ({ done }) => {
    if (done === lastDone) return
    stallMs = Math.max(stallMs, performance.now() - lastMs)
    ;[lastMs, lastDone] = [performance.now(), done]
  })
  await sleep(1000 * WARM_UP_SECONDS)
  stallMs = 0
  const [before, first, startedMs] = [await usage(false), (await job.info()).done, performance.now()]
  const [memory, healthMs]: [number[], number[]] = [[], []]
  while (performance.now() - startedMs < 1000 * seconds) {
    await sleep(500)
    healthMs.push(await timed(async () => (await fetch(new URL('healthz', url))).text()))
    memory.push((await usage(false)).rssMb)
  }
  const [last, elapsedMs, after] = [(await job.info()).done, performance.now() - startedMs, await usage(false)]
  const cancelMs = await timed(() => job.cancel())
  const error = await ended
  if (error.code !== 'cancelled') throw error
  const workers = (await cluster.workers()).length
  if (workers !== order.size) throw new Error(`Only ${workers} workers stayed.`)
  const third = (i: number): number => median(memory.slice((i * memory.length) / 3, ((i + 1) * memory.length) / 3))
  const rate = (1000 * (last - first)) / elapsedMs
  const cores = (after.cpuMs - before.cpuMs) / elapsedMs
  const waits = `progress ${format(stallMs)}, /healthz ${format(Math.max(...healthMs))}, cancel ${format(cancelMs)} ms`
  const detail = `${format(rate)} inputs/s on ${format(100 * cores)}% of a core; longest waits: ${waits}; one run`
  return { rate, peakMb: after.peakMb, growth: third(2) / third(1), detail }
}

async function timed(action: () => Promise<unknown>): Promise<number> {
  const startedMs = performance.now()
  await action()
  return performance.now() - startedMs
}

function flatness(label: string, { growth, peakMb }: Measured): Finding {
  const detail = `a peak of ${format(peakMb)} MB`
  return {
    label: `${label}: the master's memory, last third against second`,
    ratio: growth,
    target: { atMost: 1.1 },
    detail,
  }
}

function busy(id: string, label: string, size: number, transport: Order['transport'], atLeast: number): Row {
  return {
    id,
    async run(defer) {
      const data = id.endsWith('postgres') ? await startPostgres(defer) : undefined
      const measured = await work(defer, { size, transport, slots: 8, taskMs: 100 }, SECONDS, data)
      const { rate, peakMb, detail } = measured
      return [
        { label: `${label}, against the ideal rate`, ratio: rate / (size * 80), target: { atLeast }, detail },
        {
          label: `${label}: the master's peak memory, against 800 MB`,
          ratio: peakMb / 800,
          target: { atMost: 1 },
          detail: `${format(peakMb)} MB`,
        },
        flatness(label, measured),
      ]
    },
  }
}

export const busyCrowds = [
  busy('busy', '2,000 busy volunteers on WebSocket', 2000, 'websocket', 0.9),
  busy('busy-postgres', 'The same on PostgreSQL', 2000, 'websocket', 0.8),
  busy('busy-webrtc', '1,000 busy volunteers on WebRTC', 1000, 'webrtc', 0.8),
]

/** Released workers make the heaviest load, since they take no long batches. */
export const overload: Row = {
  id: 'overload',
  async run() {
    const crowd = (size: number, seconds: number): Promise<Measured> =>
      scoped((defer) => work(defer, { size, transport: 'websocket', slots: 64, taskMs: 100, released: true }, seconds))
    let peak = { size: 0, rate: 0 }
    for (let size = 32; ; size *= 2) {
      const { rate } = await crowd(size, SECONDS / 12)
      if (rate > peak.rate) peak = { size, rate }
      if (rate < 0.6 * size * 640) break
    }
    const size = Math.ceil((10 * peak.rate) / 640)
    const measured = await crowd(size, SECONDS / 2)
    const label = 'A crowd ten times too fast'
    const detail = `${format(64 * size)} slots, against a peak of ${format(peak.rate)}: ${measured.detail}`
    return [
      {
        label: `${label}, against the master's peak rate`,
        ratio: measured.rate / peak.rate,
        target: { atLeast: 0.9 },
        detail,
      },
      flatness(label, measured),
    ]
  },
}
