import { hostname } from 'node:os'
import { randomHex } from '../shared/bytes.ts'
import { Masters } from '../shared/masters.ts'
import { type StartLocalWorker, WorkerCore } from '../shared/worker/worker.ts'
import { DEFAULT_MEMORY_MB, ProcessSandbox } from './sandbox/process-sandbox.ts'

/** The worker of a master's own machine. It holds the token, so it is trusted. */
export const startLocalWorker: StartLocalWorker = ({ slots, token, secret, open }) =>
  new Promise((resolve, reject) => {
    const core: WorkerCore = new WorkerCore({
      masters: Masters.only('http://localhost/'),
      token,
      offer: { name: hostname(), kind: 'node', slots, tags: [], weight: 1, secret, instance: randomHex(8) },
      dialers: () => [{ open: async () => open() }],
      createSandbox: (onNote) => new ProcessSandbox(onNote, DEFAULT_MEMORY_MB),
      onStatus: (status) => {
        if (status.state === 'joined') core.warmed.then(() => resolve(core), reject)
        if (status.state === 'stopped') reject(status.error)
      },
    })
  })
