import { availableParallelism, hostname } from 'node:os'
import * as v from 'valibot'
import { WebSocket } from 'ws'
import { randomHex } from '../shared/bytes.ts'
import { ManyhandsError } from '../shared/errors.ts'
import { LIMITS, MiB } from '../shared/limits.ts'
import { openSocket } from '../shared/links/websocket-link.ts'
import type { Masters } from '../shared/masters.ts'
import * as o from '../shared/options.ts'
import { workerDialers } from '../shared/protocol/dial.ts'
import { targetOf } from '../shared/protocol/target.ts'
import { ServiceHost } from '../shared/services/host.ts'
import { Plugins, somePlugins } from '../shared/services/plugins.ts'
import type { Plugin, ServiceMetadata, ServiceNode } from '../shared/services/types.ts'
import { onAbort } from '../shared/signals.ts'
import { MAX_TIMER_MS } from '../shared/time.ts'
import { afterWaking } from '../shared/waking.ts'
import { DeviceCache } from '../shared/worker/device-cache.ts'
import { WorkerCore, type WorkerStatus } from '../shared/worker/worker.ts'
import { diskStorage } from './disk-storage.ts'
import { DEFAULT_MEMORY_MB, ProcessSandbox } from './sandbox/process-sandbox.ts'
import { openDataChannel } from './webrtc.ts'
import { metadataEntries, needsToken, Worker } from './worker.ts'

/** How a Node worker joins, and what it lends. */
export interface WorkerOptions extends ServiceMetadata {
  /** Tasks run at once; 0 for a node that only offers services. Default: the cores less one, at least 1. */
  slots?: number
  /** The most memory that each slot's sandbox may hold, in megabytes. Default: 2048. */
  memoryMb?: number
  /** The disk that code and files may take between runs, in megabytes; 0 keeps none. Default: 1024. */
  cacheMb?: number
  /** A secret of 32 characters or more, to which credit and trust belong. Default: a new one for each worker. */
  identity?: string
  /** Shown to the operator. Default: the host name. */
  name?: string
  /** Matched by a job's `where`. */
  tags?: string[]
  /** Default: `'auto'`, which is WebRTC, falling back to WebSocket. */
  transport?: 'auto' | 'webrtc' | 'websocket'
  /** The master's token. A worker that holds it needs no join key, and is trusted. */
  token?: string
  /** Objects or instances whose methods this node offers, by service name. It needs the token. */
  services?: Record<string, object>
  /** The services that this node needs. `worker.required` and `onRequired` tell where they are. */
  requires?: string[]
  /** Called with a required service's nodes, at first and at each change. */
  onRequired?: (name: string, nodes: ServiceNode[]) => void
  /** They wrap the calls that this node answers. */
  plugins?: Plugin[]
  /** How long to keep trying for the first join; `Infinity` never gives up. Default: 20 s. */
  joinTimeoutMs?: number
  /** Called when the worker joins, loses its master, or stops. */
  onStatus?: (status: WorkerStatus) => void
  /** Aborting it makes the worker leave at once, without finishing its work. */
  signal?: AbortSignal
}

const workerOptions = o.optionsOf({
  slots: v.optional(o.wholeNumber(0, LIMITS.slots), () => Math.max(1, availableParallelism() - 1)),
  memoryMb: v.optional(o.wholeNumber(128), DEFAULT_MEMORY_MB),
  cacheMb: v.optional(o.wholeNumber(0), 1024),
  identity: v.optional(v.pipe(o.aString, v.minLength(32, 'must have 32 characters or more')), () => randomHex(32)),
  name: v.optional(o.aString, hostname),
  tags: v.optional(o.someTags, []),
  ...metadataEntries,
  services: v.optional(
    o.rule<Record<string, object>>(
      'an object of services by name',
      (services) => typeof services === 'object' && services !== null,
    ),
    {},
  ),
  requires: v.optional(o.someTags, []),
  onRequired: v.optional(o.aFunction<(name: string, nodes: ServiceNode[]) => void>()),
  plugins: v.optional(somePlugins),
  transport: v.optional(o.oneOf('auto', 'webrtc', 'websocket'), 'auto'),
  token: v.optional(o.aString),
  joinTimeoutMs: v.optional(o.aDuration, 20_000),
  onStatus: v.optional(o.aFunction<(status: WorkerStatus) => void>()),
  signal: v.optional(o.aSignal),
})

/** Lends this machine's cores to one of the masters that `locate` finds. Resolves once it has joined and can run. */
export async function joinMaster(locate: () => Promise<Masters>, options?: WorkerOptions): Promise<Worker> {
  const checked = o.checkOptions('registerNode', workerOptions, options)
  const { transport, joinTimeoutMs, onStatus, signal, memoryMb, name, slots, tags, requires } = checked
  const { weight = 1, group, location, inactive } = checked
  const plugins = new Plugins(checked.plugins)
  const host = new ServiceHost(plugins, { weight, group, location, inactive })
  for (const [service, methods] of Object.entries(checked.services)) host.add(service, methods)
  const masters = await locate()
  const token = checked.token ?? masters.token
  if (!token && host.names.length + requires.length > 0) {
    await masters.source?.close()
    throw needsToken(host.names.length > 0 ? `Offering ${host.names.join(', ')}` : `Requiring ${requires.join(', ')}`)
  }
  if (masters.rendezvous && transport === 'websocket')
    throw new ManyhandsError('invalid-argument', 'This master is reached by WebRTC alone. Leave the transport out.')

  const joined = await new Promise<Worker>((resolve, reject) => {
    let lastError = 'The master did not answer.'
    let isReturned = false
    const succeed = (): void => {
      isReturned = true
      resolve(worker)
    }
    const giveUp = (): void => {
      const message = `${lastError} Gave up after ${joinTimeoutMs} ms; joinTimeoutMs sets how long to try.`
      void core.stop(new ManyhandsError('unreachable', message))
    }
    const stopTimer = joinTimeoutMs > MAX_TIMER_MS ? undefined : afterWaking(joinTimeoutMs, giveUp)
    const core: WorkerCore = new WorkerCore({
      masters,
      token,
      offer: { name, slots, tags, weight, location, kind: 'node', secret: checked.identity, instance: randomHex(8) },
      dialers: (base) =>
        workerDialers(
          masters,
          transport,
          (signal) => openDataChannel(targetOf(base, masters, token), signal),
          (signal) => openSocket(WebSocket, base, signal),
        ),
      host,
      thrift: { cache: checked.cacheMb > 0 ? new DeviceCache(diskStorage, checked.cacheMb * MiB) : undefined },
      createSandbox: (onNote) => new ProcessSandbox(onNote, memoryMb),
      onStatus: (status) => {
        if (status.state === 'waiting') lastError = status.error.message
        if (status.state === 'joined' || status.state === 'stopped') stopTimer?.()
        if (status.state === 'joined') {
          Object.assign(worker, { id: status.id, transport: status.transport })
          // If no sandbox starts, the worker stops, and that rejects.
          core.warmed.then(succeed, () => {})
        }
        if (status.state === 'stopped' && status.error && isReturned && !onStatus)
          console.error(`The worker has stopped: ${status.error.message}`)
        if (status.state === 'stopped')
          reject(status.error ?? new ManyhandsError('cancelled', 'Joining was cancelled.'))
        onStatus?.(status)
      },
    })
    const worker: Worker = new Worker(core, host, plugins, { name, trusted: token !== undefined })
    void core.stopped.then(onAbort(signal, () => void core.stop()))
  })
  for (const service of host.names) joined.tellPlugins('onRegister', service)
  await Promise.all(requires.map((service) => joined.require(service, checked.onRequired)))
  return joined
}
