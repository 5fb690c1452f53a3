import { coded, hasCode, ManyhandsError, present } from '../errors.ts'
import type { Link, Transport } from '../links/link.ts'
import type { Masters } from '../masters.ts'
import { type Connection, type Dialer, dial, isRefusal } from '../protocol/dial.ts'
import type { Params, Reply, Requester, RequestHandler, RequestType } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import type { WorkerOffer } from '../protocol/records.ts'
import { type Line, requestOver } from '../protocol/resend.ts'
import type { SandboxFactory } from '../sandbox/contract.ts'
import type { ServiceHost } from '../services/host.ts'
import type { Cancellation, Signal } from '../signals.ts'
import { backoffMs, Changes, sleep } from '../time.ts'
import type { Thrift } from './downloads.ts'
import { type Activity, Runner } from './runner.ts'

/** Where a worker stands with its master. */
export type WorkerStatus =
  | { state: 'connecting' }
  | { state: 'joined'; id: string; transport: Transport }
  /** It will try again by itself. */
  | { state: 'waiting'; error: ManyhandsError }
  /** For good: because it was told to, or because of `error`. */
  | { state: 'stopped'; error?: ManyhandsError }

/** What a platform supplies to make a worker: links and sandboxes. */
export interface WorkerParts {
  masters: Masters
  token?: string | undefined
  offer: WorkerOffer
  dialers(base: URL): Dialer[]
  createSandbox: SandboxFactory
  onStatus(status: WorkerStatus): void
  thrift?: Thrift
  /** The services that it runs in its own process. */
  host?: ServiceHost
  /** For a platform whose own timers are slowed down, as those of a hidden tab are. */
  sleep?: typeof sleep
}

/** Starts a worker in a master's own process, over the links that `open` gives. Resolves once it has joined and can run. */
export type StartLocalWorker = (parts: {
  slots: number
  token: string
  secret: string
  open(): Link
}) => Promise<{ stop(): Promise<void> }>

/** A worker on any platform: it joins a master, stays joined, and lends it slots. */
export class WorkerCore implements Requester {
  /** Resolves once the worker has stopped and holds nothing. */
  readonly stopped: Promise<void>
  /** Resolves once its first sandboxes can run, and rejects if they cannot start. */
  readonly warmed: Promise<void>
  readonly #parts: WorkerParts
  readonly #offer: WorkerOffer
  readonly #runner: Runner
  readonly #stopping = new AbortController()
  #peer: Peer | undefined
  readonly #changes = new Changes()
  #joined = false
  #error: ManyhandsError | undefined

  constructor(parts: WorkerParts) {
    this.#parts = parts
    this.#offer = { ...parts.offer }
    this.#runner = new Runner(parts.createSandbox, parts.sleep ?? sleep, parts.thrift)
    this.#runner.onBroken = (error) => void this.stop(coded(error))
    this.warmed = this.#resize(undefined)
    // Not before the owner has the worker in hand.
    this.stopped = Promise.resolve().then(() => this.#live())
  }

  /** Applies at once, and holds across reconnects. `share` is how much of its core each slot may use. */
  change({ share, ...changes }: { slots?: number; name?: string; share?: number; gpu?: boolean }): void {
    if (this.#stopping.signal.aborted) return
    const { slots, name, gpu } = Object.assign(this.#offer, changes)
    // The master takes back the batches that it believes to be waiting, so it must first hear of those that have run.
    this.#runner.flush()
    if (this.#joined) this.#peer?.send('change', { slots, name, gpu })
    this.#runner.lendGpu(gpu === true)
    void this.#resize(share)
  }

  /** Stops running work and hands it back, but stays joined. `change` with some slots resumes. */
  pause(): void {
    this.change({ slots: 0 })
    this.#runner.abandon()
  }

  activity(): Activity {
    return this.#runner.activity()
  }

  /** Asks the master for this volunteer's credit. Gives nothing while there is no master. */
  async standing(): Promise<Reply<'standing'> | undefined> {
    return this.#peer?.request('standing', {}).catch(() => undefined)
  }

  /** For a node with the token. A request waits for the worker to be joined. */
  request<T extends RequestType>(type: T, params: Params<T>, signal?: Signal): Promise<Reply<T>> {
    return requestOver(this.#line, type, params, signal)
  }

  readonly #line: Line = async (signal) => {
    await this.#changes.until(() => (this.#joined && !this.#peer?.ended) || this.#stopping.signal.aborted, signal)
    if (this.#stopping.signal.aborted) throw new ManyhandsError('closed', 'The worker has closed.')
    return present(this.#peer)
  }

  /** Finishes running work and calls, delivers it, and leaves. */
  async finish(): Promise<void> {
    this.change({ slots: 0 })
    await Promise.all([this.#runner.emptied(), this.#parts.host?.finish()])
    // The last answer is written a moment after its handler has returned.
    await sleep(0)
    await this.#peer?.flushed()
    await this.stop()
  }

  /** Leaves at once. The goodbye is on its way before this returns, which a closing tab relies on. */
  stop(error?: ManyhandsError): Promise<void> {
    if (!this.#stopping.signal.aborted) this.#error = error
    this.#stopping.abort()
    this.#changes.notify()
    this.#runner.deliverBegun()
    void this.#peer?.close(new ManyhandsError('closed', 'The worker has left.'))
    return this.stopped
  }

  #resize(share: number | undefined): Promise<void> {
    const { slots } = this.#offer
    const resizing = this.#runner.resize(slots, share)
    resizing.catch((error) => {
      // A sandbox that is stopped while it starts has not failed.
      if (this.#offer.slots >= slots) void this.stop(coded(error))
    })
    return resizing
  }

  async #live(): Promise<void> {
    const { signal } = this.#stopping
    this.#parts.onStatus({ state: 'connecting' })
    for (let attempt = 0; !signal.aborted; attempt++) {
      let error: ManyhandsError
      try {
        const { peer, welcome } = await this.#dial()
        this.#joined = true
        // It may have changed while the master was letting it in.
        this.change({})
        this.#changes.notify()
        const { host } = this.#parts
        if (host) host.peer = peer
        if (host?.names.length) await host.announce()
        this.#parts.onStatus({ state: 'joined', id: welcome.id, transport: peer.transport })
        error = await peer.closed
        // A master that hung up over something this worker did is not hurried back to.
        if (hasCode(error, 'disconnected', 'closed')) attempt = 0
      } catch (thrown) {
        error = coded(thrown)
        this.#peer?.drop(error)
      }
      if (isRefusal(error)) void this.stop(error)
      if (!signal.aborted) this.#parts.onStatus({ state: 'waiting', error })
      await (this.#parts.sleep ?? sleep)(backoffMs(attempt), signal)
    }
    this.#offer.slots = 0
    await Promise.all([this.#runner.resize(0), this.#runner.emptied(), this.#parts.masters.source?.close()])
    await this.#parts.thrift?.cache?.settled()
    this.#parts.onStatus({ state: 'stopped', error: this.#error })
  }

  #dial(): Promise<Connection> {
    const { masters, dialers, token } = this.#parts
    const { key } = masters
    return dial({
      masters,
      dialers,
      signal: this.#stopping.signal,
      hello: () => ({ key, token, worker: this.#offer }),
      prepare: (peer) => {
        this.#peer = peer
        this.#joined = false
        const invoke: RequestHandler<'invoke'> = (params, { signal }) => {
          const { host } = this.#parts
          return host && !params.deployment
            ? host.invoke(params, signal as Cancellation)
            : this.#runner.call(peer, params, signal)
        }
        peer.handlers = { ...this.#runner.handlers(peer), invoke }
        peer.onEnd = () => this.#runner.reset()
      },
    })
  }
}
