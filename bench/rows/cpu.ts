import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { burn, stepsFor } from '../burn.ts'
import { count, type Finding, Rounds, type Row, rate } from '../harness.ts'
import { startCluster } from '../product.ts'

/** The best that threads can do: the inputs are split in advance, and there is one message each way. */
const THREAD = `const { parentPort } = require('node:worker_threads')
parentPort.on('message', (inputs) => parentPort.postMessage(inputs.map(${burn})))`

export const cpu: Row = {
  id: 'cpu',
  async run(defer) {
    const master = await startCluster(defer)
    const threads = count(2).map(() => new Worker(THREAD, { eval: true, execArgv: [] }))
    defer(() => Promise.all(threads.map((thread) => thread.terminate())))
    const onThreads = async (inputs: number[]): Promise<number[]> => {
      const halves = threads.map(async (thread, i) => {
        thread.postMessage(inputs.slice((i * inputs.length) / 2, ((i + 1) * inputs.length) / 2))
        return (await once(thread, 'message'))[0]
      })
      return (await Promise.all(halves)).flat()
    }
    const findings: Finding[] = []
    for (const [ms, atLeast] of [[10, 0.9]] as const) {
      const steps = stepsFor(ms)
      const inputs = count(8000 / ms).fill(steps)
      const answer = burn(steps)
      const rounds = await Rounds.of(
        [
          {
            name: 'ours',
            measure: () =>
              rate(
                inputs,
                (xs) => master.map(xs, burn).results(),
                () => answer,
              ),
          },
          { name: 'threads', measure: () => rate(inputs, onThreads, () => answer) },
        ],
        'tasks/s',
      )
      findings.push(rounds.compare(`${ms} ms tasks, against bare worker threads`, 'ours', 'threads', { atLeast }))
    }
    return findings
  },
}
