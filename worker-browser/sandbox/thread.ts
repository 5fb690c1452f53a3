/** The Web Worker that is one job's realm in one slot. It is bundled into one string. */

import { expose, transfer } from 'comlink'
import { present } from '../../shared/errors.ts'
import type { BlockPlace, Load, Output, Run } from '../../shared/sandbox/contract.ts'
import { Realm } from '../../shared/sandbox/realm.ts'
import { NEEDS_PARTS, type PartName } from '../../shared/sandbox/web/parts.ts'
import { GpuAccess } from './gpu.ts'
import { GPU_LOST } from './notes.ts'
import { isWebKit, scriptEvaluator } from './webkit/engine.ts'

/** As bytes, which stay out of the heap until a part is used. As text they would make V8 grow its young generation. */
export type PartSources = Record<string, Uint8Array>

export interface ThreadApi {
  ready(): void
  hasGpu(): Promise<boolean>
  /** Without `parts`, a task that turns out to need one makes the thread send `NEEDS_PARTS`. */
  load(load: Load, parts: PartSources | undefined): void
  run(run: Run): Promise<Output>
  deliver(place: BlockPlace, body: Uint8Array): void
  interrupt(index: number): void
}

/** The realm is about to lose these globals. */
const startTimeout = setTimeout.bind(globalThis)
const stopTimeout = clearTimeout.bind(globalThis)
const now = performance.now.bind(performance)
const decode = TextDecoder.prototype.decode.bind(new TextDecoder())
const evaluator = isWebKit ? scriptEvaluator() : undefined

const { port1: turnsIn, port2: turnsOut } = new MessageChannel()
const takeTurn = turnsOut.postMessage.bind(turnsOut)
const turns = new Map<number, () => void>()
let lastTurn = 0
let realm: Realm | undefined
let gpu: GpuAccess | undefined

turnsIn.onmessage = ({ data: id }) => {
  const callback = turns.get(id)
  turns.delete(id)
  callback?.()
}

/** A message comes at once, where a browser would hold a nested timer of 0 ms back for 4. */
function startTimer(callback: () => void, ms: number): () => void {
  if (ms > 0) {
    const timer = startTimeout(callback, ms)
    return () => stopTimeout(timer)
  }
  const id = ++lastTurn
  turns.set(id, callback)
  takeTurn(id)
  return () => turns.delete(id)
}

/** A browser queues its report when the present turn ends, and so behind a turn that is asked for now. */
function afterRejections(callback: () => void): void {
  startTimer(() => startTimer(callback, 0), 0)
}

addEventListener('unhandledrejection', (event) => {
  event.preventDefault()
  realm?.loop.rejected(event.promise, event.reason)
})
addEventListener('rejectionhandled', ({ promise }) => realm?.loop.handled(promise))

// Comlink speaks over a port, which holds calls until it is listened to. So none made during start-up is lost.
addEventListener(
  'message',
  ({ ports }: MessageEvent) => {
    const port = ports[0] as MessagePort
    // Notes share the port, so that they arrive ahead of the answer. Comlink passes over messages without an id.
    const note = port.postMessage.bind(port)
    const ownClone = structuredClone
    const detach = ({ buffer }: Uint8Array): void => void ownClone(0, { transfer: [buffer] })
    const api: ThreadApi = {
      ready: () => {},
      hasGpu: GpuAccess.isThere,
      load: (load, parts) => {
        const sourceOf = (part: PartName): string => {
          if (!parts) note({ type: NEEDS_PARTS })
          return decode(present(parts?.[part]))
        }
        const natives = { sourceOf }
        realm = new Realm(
          { note, now, startTimer, afterRejections, detach, natives, evaluator, showsPreviews: true },
          load,
        )
        if (load.gpu) gpu = new GpuAccess(realm.loop, () => note({ type: GPU_LOST }))
      },
      deliver: (place, body) => realm?.deliver(place, body),
      interrupt: (index) => realm?.interrupt(index),
      run: async (run) => {
        const output = await present(realm).run(run)
        await gpu?.settled()
        return transfer(output, [output.body.buffer])
      },
    }
    expose(api, port)
  },
  { once: true },
)
