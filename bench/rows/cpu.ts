import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { burn, stepsFor } from '../burn.ts'
import { farAway } from '../far-away.ts'
import { type Contender, count, type Defer, type Finding, Rounds, type Row, rate } from '../harness.ts'
import { CLI, joined, start, startCluster, startMaster, startTab } from '../product.ts'

type Work = (inputs: number[]) => Promise<number[]>

/** The best that threads can do: the inputs are split in advance, and there is one message each way. */
function bareThreads(defer: Defer): Work {
  const source = `const { parentPort } = require('node:worker_threads')
    parentPort.on('message', (inputs) => parentPort.postMessage(inputs.map(${burn})))`
  const threads = count(2).map(() => new Worker(source, { eval: true, execArgv: [] }))
  defer(() => Promise.all(threads.map((thread) => thread.terminate())))
  return async (inputs) => {
    const halves = threads.map(async (thread, i) => {
      thread.postMessage(inputs.slice((i * inputs.length) / 2, ((i + 1) * inputs.length) / 2))
      return (await once(thread, 'message'))[0]
    })
    return (await Promise.all(halves)).flat()
  }
}

function race(inputs: number[], works: Record<string, Work>): Promise<Rounds> {
  const answers = new Map([...new Set(inputs)].map((steps) => [steps, burn(steps)]))
  const contenders = Object.entries(works).map(
    ([name, work]): Contender => ({ name, measure: () => rate(inputs, work, (steps) => answers.get(steps)) }),
  )
  return Rounds.of(contenders, 'tasks/s')
}

/** Enough tasks of `ms` to keep two cores busy for `seconds`. */
const tasks = (ms: number, seconds: number): number[] => count((2000 * seconds) / ms).fill(stepsFor(ms))

export const cpu: Row = {
  id: 'cpu',
  async run(defer) {
    const master = await startCluster(defer)
    const works = { ours: (xs: number[]) => master.map(xs, burn).results(), threads: bareThreads(defer) }
    const findings: Finding[] = []
    for (const [ms, seconds, atLeast] of [
      [1, 4, 0.9],
      [10, 6, 0.95],
      [1000, 8, 0.98],
    ] as const) {
      const rounds = await race(tasks(ms, seconds), works)
      findings.push(rounds.compare(`${ms} ms tasks, against bare worker threads`, 'ours', 'threads', { atLeast }))
    }
    return findings
  },
}

export const chromium: Row = {
  id: 'chromium',
  async run(defer) {
    const { master, browser } = await startTab(defer)
    const blank = await browser.newPage()
    const source = JSON.stringify(`onmessage = ({ data }) => postMessage(data.map(${burn}))`)
    await blank.evaluate(`workers = [0, 1].map(() => new Worker(URL.createObjectURL(new Blob([${source}]))))`)
    const bare: Work = (xs) =>
      blank.evaluate(`Promise.all(workers.map((worker) => new Promise((resolve) => {
        worker.onmessage = ({ data }) => resolve(data)
        worker.postMessage(Array(${xs.length / 2}).fill(${xs[0]}))
      }))).then((halves) => halves.flat())`)
    const rounds = await race(tasks(10, 4), { ours: (xs) => master.map(xs, burn).results(), bare })
    return [rounds.compare('10 ms tasks in Chromium, against bare Web Workers', 'ours', 'bare', { atLeast: 0.9 })]
  },
}

export const uneven: Row = {
  id: 'uneven',
  async run(defer) {
    const master = await startCluster(defer)
    const slow = start(defer, process.execPath, [CLI, 'worker', master.joinUrl, '--slots', '1'], { detached: true })
    await joined(master, 2)
    // The slow worker and its sandbox are let run for 5 ms in every 100.
    const signal = (name: string): unknown => process.kill(-(slow.pid as number), name)
    let stopper: NodeJS.Timeout | undefined
    const duty = setInterval(() => {
      signal('SIGCONT')
      stopper = setTimeout(signal, 5, 'SIGSTOP')
    }, 100)
    defer(() => {
      clearInterval(duty)
      clearTimeout(stopper)
      signal('SIGCONT')
    })
    // From 1 to 100 ms, evenly on a log scale and in a scattered order. Both halves cost the same.
    const unit = stepsFor(1)
    const half = count(200).map((i) => Math.round(unit * 100 ** (((i * 37) % 50) / 49)))
    const rounds = await race([...half, ...half], {
      ours: (xs) => master.map(xs, burn).results(),
      ideal: bareThreads(defer),
    })
    const label = 'Uneven costs and a worker 20 times slower: time, against the ideal'
    return [rounds.compare(label, 'ideal', 'ours', { atMost: 1.1 })]
  },
}

export const delay: Row = {
  id: 'delay',
  async run(defer) {
    const [near, far] = [await startCluster(defer), await startMaster(defer)]
    await farAway(defer, Number(new URL(far.url).port))
    start(defer, process.execPath, [CLI, 'worker', far.joinUrl, '--slots', '2', '--transport', 'webrtc'])
    await joined(far, 1)
    const rounds = await race(tasks(10, 8), {
      far: (xs) => far.map(xs, burn).results(),
      near: (xs) => near.map(xs, burn).results(),
    })
    const rttMs = Math.round((await far.workers())[0]?.rttMs ?? 0)
    if (rttMs < 70) throw new Error(`The round trip is ${rttMs} ms, so the delay has not taken hold.`)
    return [
      rounds.compare('10 ms tasks over a 100 ms round trip with jitter, against no delay', 'far', 'near', {
        atLeast: 0.9,
      }),
    ]
  },
}
