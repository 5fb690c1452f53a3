import type { Address } from '../address.ts'
import { coded, hasCode, ManyhandsError } from '../errors.ts'
import type { Transport } from '../links/link.ts'
import { type Connection, type Dialer, dial, isRefusal } from '../protocol/dial.ts'
import type { Reply } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import type { WorkerOffer } from '../protocol/records.ts'
import type { SandboxFactory } from '../sandbox/contract.ts'
import { backoffMs, sleep } from '../time.ts'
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
  address: Address
  offer: WorkerOffer
  dialers(): Dialer[]
  createSandbox: SandboxFactory
  onStatus(status: WorkerStatus): void
  /** For a platform whose own timers are slowed down, as those of a hidden tab are. */
  sleep?: typeof sleep
}

/** A worker on any platform: it joins a master, stays joined, and lends it slots. */
export class WorkerCore {
  /** Resolves once the worker has stopped and holds nothing. */
  readonly stopped: Promise<void>
  readonly #parts: WorkerParts
  readonly #offer: WorkerOffer
  readonly #runner: Runner
  readonly #stopping = new AbortController()
  #peer: Peer | undefined
  #joined = false
  #error: ManyhandsError | undefined

  constructor(parts: WorkerParts) {
    this.#parts = parts
    this.#offer = { ...parts.offer }
    this.#runner = new Runner(parts.createSandbox, parts.sleep ?? sleep)
    this.change({})
    this.stopped = this.#live()
  }

  /** Applies at once, and holds across reconnects. `share` is how much of its core each slot may use. */
  change({ share, ...changes }: { slots?: number; name?: string; share?: number }): void {
    if (this.#stopping.signal.aborted) return
    const { slots, name } = Object.assign(this.#offer, changes)
    if (this.#joined) this.#peer?.send('change', { slots, name })
    this.#runner.resize(slots, share).catch((error) => {
      // A sandbox that is stopped while it starts has not failed.
      if (this.#offer.slots >= slots) void this.stop(coded(error))
    })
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

  /** Finishes running work, delivers it, and leaves. */
  async finish(): Promise<void> {
    this.change({ slots: 0 })
    await this.#runner.emptied()
    await this.#peer?.flushed()
    await this.stop()
  }

  /** Leaves at once. The goodbye is on its way before this returns, which a closing tab relies on. */
  stop(error?: ManyhandsError): Promise<void> {
    if (!this.#stopping.signal.aborted) this.#error = error
    this.#stopping.abort()
    void this.#peer?.close(new ManyhandsError('closed', 'The worker has left.'))
    return this.stopped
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
        this.#parts.onStatus({ state: 'joined', id: welcome.id, transport: peer.transport })
        error = await peer.closed
        // A master that hung up over something this worker did is not hurried back to.
        if (hasCode(error, 'disconnected', 'closed')) attempt = 0
      } catch (thrown) {
        error = coded(thrown)
      }
      if (isRefusal(error)) void this.stop(error)
      if (!signal.aborted) this.#parts.onStatus({ state: 'waiting', error })
      await (this.#parts.sleep ?? sleep)(backoffMs(attempt), signal)
    }
    this.#offer.slots = 0
    await Promise.all([this.#runner.resize(0), this.#runner.emptied()])
    this.#parts.onStatus({ state: 'stopped', error: this.#error })
  }

  #dial(): Promise<Connection> {
    const { base, key, token } = this.#parts.address
    return dial({
      base,
      dialers: this.#parts.dialers(),
      signal: this.#stopping.signal,
      hello: () => ({ key, token, worker: this.#offer }),
      prepare: (peer) => {
        this.#peer = peer
        this.#joined = false
        peer.handlers = this.#runner.handlers(peer)
        peer.onEnd = () => this.#runner.reset()
      },
    })
  }
}
