import { parseAddress } from '../shared/address.ts'
import { randomHex } from '../shared/bytes.ts'
import { workerDialers } from '../shared/protocol/dial.ts'
import { WorkerCore, type WorkerStatus } from '../shared/worker/worker.ts'
import { openDataChannel, openSocket } from './links.ts'
import { ThreadSandbox } from './sandbox/thread-sandbox.ts'

const button = document.querySelector('button') as HTMLButtonElement
const output = document.querySelector('output') as HTMLOutputElement

function describe(status: WorkerStatus): string {
  if (status.state === 'connecting') return 'Connecting…'
  if (status.state === 'joined') return `Connected over ${status.transport === 'webrtc' ? 'WebRTC' : 'WebSocket'}`
  return status.error?.message ?? 'Stopped'
}

button.addEventListener('click', () => {
  button.disabled = true
  const address = parseAddress(location.href)
  const slots = Math.max(1, navigator.hardwareConcurrency - 1)
  const worker = new WorkerCore({
    address,
    offer: { kind: 'browser', name: 'Browser', slots, tags: [], weight: 1, secret: randomHex(32), instance: '' },
    dialers: () =>
      workerDialers(
        'auto',
        (signal) => openDataChannel(address.base, signal),
        (signal) => openSocket(address.base, signal),
      ),
    createSandbox: (onNote) => new ThreadSandbox(onNote),
    onStatus: (status) => {
      output.textContent = describe(status)
    },
  })
  addEventListener('pagehide', () => void worker.stop())
})
