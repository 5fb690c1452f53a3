/** The Web Worker that is one job's realm in one slot. It is bundled into one string. */
import { expose, transfer } from 'comlink'
import type { Load, Output, Run } from '../../shared/sandbox/contract.ts'
import { Realm } from '../../shared/sandbox/realm.ts'

export interface ThreadApi {
  ready(): void
  load(load: Load): void
  run(run: Run): Promise<Output>
  interrupt(): void
}

/** The realm is about to lose these globals. */
const startTimeout = setTimeout.bind(globalThis)
const stopTimeout = clearTimeout.bind(globalThis)
const now = performance.now.bind(performance)

function startTimer(callback: () => void, ms: number): () => void {
  const timer = startTimeout(callback, ms)
  return () => stopTimeout(timer)
}

// Comlink speaks over a port, which holds calls until it is listened to. So none made during start-up is lost.
addEventListener(
  'message',
  ({ ports }: MessageEvent) => {
    const port = ports[0] as MessagePort
    // Notes share the port, so that they arrive ahead of the answer. Comlink passes over messages without an id.
    const note = port.postMessage.bind(port)
    let realm: Realm
    const api: ThreadApi = {
      ready: () => {},
      load: (load) => {
        realm = new Realm({ note, now, startTimer }, load)
      },
      interrupt: () => realm.interrupt(),
      run: async (run) => {
        const output = await realm.run(run)
        return transfer(output, [output.body.buffer])
      },
    }
    expose(api, port)
  },
  { once: true },
)
