import { hostname } from 'node:os'
import { randomHex } from '../shared/bytes.ts'
import { Masters } from '../shared/masters.ts'
import { type StartLocalWorker, WorkerCore } from '../shared/worker/worker.ts'
import { DEFAULT_MEMORY_MB, ProcessSandbox } from './sandbox/process-sandbox.ts'

/** The worker of a master's own machine. It holds the token, so it is trusted. */
export const startLocalWorker: StartLocalWorker = ({ slots, token, secret, open }) =>
  new Promise((resolve, reject) => {
    let isRunning = false
    const succeed = (): void => {
      isRunning = true
      resolve(core)
    }
    const core: WorkerCore = new WorkerCore({
      masters: Masters.only('http://localhost/'),
      token,
      offer: { name: hostname(), kind: 'node', slots, tags: [], weight: 1, secret, instance: randomHex(8) },
      dialers: () => [{ open: async () => open() }],
      createSandbox: (onNote) => new ProcessSandbox(onNote, DEFAULT_MEMORY_MB),
      onStatus: (status) => {
        if (status.state === 'joined') core.warmed.then(succeed, reject)
        if (status.state !== 'stopped') return
        if (isRunning && status.error) console.error(`The master's own worker has stopped: ${status.error.message}`)
        reject(status.error)
      },
    })
  })
