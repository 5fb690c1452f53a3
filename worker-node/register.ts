import { availableParallelism, hostname } from 'node:os'
import * as v from 'valibot'
import { WebSocket } from 'ws'
import { parseAddress, socketUrl } from '../shared/address.ts'
import { randomHex } from '../shared/bytes.ts'
import { ManyhandsError } from '../shared/errors.ts'
import { LIMITS } from '../shared/limits.ts'
import type { Transport } from '../shared/links/link.ts'
import { opened, WebSocketLink } from '../shared/links/websocket-link.ts'
import * as o from '../shared/options.ts'
import { workerDialers } from '../shared/protocol/dial.ts'
import { MAX_TIMER_MS, onAbort } from '../shared/time.ts'
import { WorkerCore, type WorkerStatus } from '../shared/worker/worker.ts'
import { ProcessSandbox } from './sandbox/process-sandbox.ts'
import { openDataChannel } from './webrtc.ts'

/** How a Node worker joins, and what it lends. */
export interface WorkerOptions {
  /** Tasks run at once. Default: the cores less one, at least 1. */
  slots?: number
  /** The most memory that each slot's sandbox may hold, in megabytes. Default: 2048. */
  memoryMb?: number
  /** A secret of 32 characters or more, to which credit and trust belong. Default: a new one for each worker. */
  identity?: string
  /** Shown to the operator. Default: the host name. */
  name?: string
  /** Matched by a job's `where`. */
  tags?: string[]
  /** This node's share of calls under the `weighted` selector. Default: 1. */
  weight?: number
  /** Where this node is, for the `closest` selector. */
  location?: { latitude: number; longitude: number }
  /** Default: `'auto'`, which is WebRTC, falling back to WebSocket. */
  transport?: 'auto' | 'webrtc' | 'websocket'
  /** The master's token. A worker that holds it needs no join key, and is trusted. */
  token?: string
  /** How long to keep trying for the first join; `Infinity` never gives up. Default: 20 s. */
  joinTimeoutMs?: number
  /** Called when the worker joins, loses its master, or stops. */
  onStatus?: (status: WorkerStatus) => void
  /** Aborting it makes the worker leave at once, without finishing its work. */
  signal?: AbortSignal
}

/** A Node worker that has joined a master. It reconnects by itself until it is closed. */
export interface Worker extends AsyncDisposable {
  /** The same across reconnects. */
  readonly id: string
  /** The transport of the latest connection. */
  readonly transport: Transport
  /** Finishes running work, delivers it, and leaves. */
  close(): Promise<void>
}

const workerOptions = o.optionsOf({
  slots: v.optional(o.wholeNumber(0, LIMITS.slots), () => Math.max(1, availableParallelism() - 1)),
  memoryMb: v.optional(o.wholeNumber(128), 2048),
  identity: v.optional(v.pipe(o.aString, v.minLength(32, 'must have 32 characters or more')), () => randomHex(32)),
  name: v.optional(o.aString, hostname),
  tags: v.optional(o.someTags, []),
  weight: v.optional(o.wholeNumber(0), 1),
  location: v.optional(o.optionsOf({ latitude: o.aNumber, longitude: o.aNumber })),
  transport: v.optional(o.oneOf('auto', 'webrtc', 'websocket'), 'auto'),
  token: v.optional(o.aString),
  joinTimeoutMs: v.optional(o.aDuration, 20_000),
  onStatus: v.optional(o.aFunction<(status: WorkerStatus) => void>()),
  signal: v.optional(o.aSignal),
})

/** Lends this machine's cores to the master behind `joinUrl`. Resolves once it has joined. */
export async function registerNode(joinUrl: string | URL, options?: WorkerOptions): Promise<Worker> {
  const checked = o.checkOptions('registerNode', workerOptions, options)
  const { transport, token, joinTimeoutMs, onStatus, signal, memoryMb, identity, ...offer } = checked
  const address = parseAddress(joinUrl)
  const { base } = address
  const openSocket = async (signal: AbortSignal): Promise<WebSocketLink> =>
    new WebSocketLink(await opened(new WebSocket(socketUrl(base, 'link'), { maxPayload: LIMITS.frameBytes }), signal))

  return new Promise((resolve, reject) => {
    const close = (): Promise<void> => core.finish()
    const worker = { id: '', transport: 'websocket' as Transport, close, [Symbol.asyncDispose]: close }
    let lastError = `The master at ${base.href} did not answer.`
    const giveUp = (): void => {
      const message = `${lastError} Gave up after ${joinTimeoutMs} ms; joinTimeoutMs sets how long to try.`
      void core.stop(new ManyhandsError('unreachable', message))
    }
    const deadline = joinTimeoutMs > MAX_TIMER_MS ? undefined : setTimeout(giveUp, joinTimeoutMs)
    const core = new WorkerCore({
      address: { ...address, token: token ?? address.token },
      offer: { ...offer, kind: 'node', secret: identity, instance: randomHex(8) },
      dialers: () => workerDialers(transport, (signal) => openDataChannel(base, signal), openSocket),
      createSandbox: (onNote) => new ProcessSandbox(onNote, memoryMb),
      onStatus: (status) => {
        if (status.state === 'waiting') lastError = status.error.message
        if (status.state === 'joined' || status.state === 'stopped') clearTimeout(deadline)
        if (status.state === 'joined') resolve(Object.assign(worker, { id: status.id, transport: status.transport }))
        if (status.state === 'stopped')
          reject(status.error ?? new ManyhandsError('cancelled', 'Joining was cancelled.'))
        onStatus?.(status)
      },
    })
    void core.stopped.then(onAbort(signal, () => void core.stop()))
  })
}
