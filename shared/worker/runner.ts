import { NO_BYTES } from '../bytes.ts'
import { LIMITS } from '../limits.ts'
import type { Handlers, Notice } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import type { Note, SandboxFactory } from '../sandbox/contract.ts'
import { clip } from '../text.ts'
import { Changes, RateLimit } from '../time.ts'
import { AssetCache } from './assets.ts'
import { type Finished, Slot } from './slot.ts'

interface Lease {
  peer: Peer
  batch: Notice<'batch'>
  revoked: AbortController
  /** The code and `shared`, once they are here. */
  assets?: [Uint8Array, Uint8Array]
}

const UNTOUCHED: Finished = { count: 0, busyMs: 0, body: NO_BYTES }
/** Far more than a master prefetches. */
const MAX_LEASES = LIMITS.slots * 16

/** Runs the batches that a master sends, in their order, on as many slots as it is allowed. */
export class Runner {
  readonly #createSandbox: SandboxFactory
  readonly #assets = new AssetCache()
  readonly #logs = new RateLimit(LIMITS.logBurst + 1, LIMITS.logsPerSecond)
  readonly #changes = new Changes()
  readonly #waiting = new Map<number, Lease>()
  /** Each slot, and what it is running. */
  readonly #slots = new Map<Slot, Lease | undefined>()
  /** A small `revoke` can overtake its own large `batch`. */
  readonly #revokedEarly = new Set<number>()
  readonly #exits = new Set<Promise<void>>()
  #size = 0

  constructor(createSandbox: SandboxFactory) {
    this.#createSandbox = createSandbox
  }

  handlers(peer: Peer): Handlers {
    return {
      batch: (batch) => void this.#accept({ peer, batch, revoked: new AbortController() }),
      revoke: ({ lease }) => this.#revoke(lease),
      unload: ({ job }) => {
        for (const slot of this.#slots.keys()) slot.unload(job)
      },
    }
  }

  /** Slots that are no longer wanted finish their batch first. Resolves once the new ones can run. */
  async resize(size: number): Promise<void> {
    this.#size = size
    const added = Array.from({ length: size - this.#slots.size }, () => new Slot(this.#createSandbox))
    for (const slot of added) this.#slots.set(slot, undefined)
    if (size === 0) for (const lease of this.#waiting.values()) this.#answer(lease, UNTOUCHED)
    const warming = added.map((slot) => slot.warm())
    this.#advance()
    await Promise.all(warming)
  }

  /** Stops what is running, and hands everything back. */
  abandon(): void {
    for (const lease of [...this.#waiting.values(), ...this.#slots.values()]) {
      if (lease) this.#answer(lease, UNTOUCHED)
      lease?.revoked.abort()
    }
  }

  /** Forgets a master. The next one may give its jobs and leases the same numbers. */
  reset(): void {
    this.abandon()
    this.#revokedEarly.clear()
    for (const [slot, lease] of this.#slots) {
      if (lease) this.#kill(slot)
      else slot.unloadAll()
    }
  }

  /** Resolves once a runner of size 0 has finished its batches and its sandboxes are gone. */
  async emptied(): Promise<void> {
    await this.#changes.until(() => this.#slots.size === 0 || this.#size > 0)
    await Promise.all(this.#exits)
  }

  async #accept(lease: Lease): Promise<void> {
    const { peer, batch } = lease
    if (this.#revokedEarly.delete(batch.lease)) return
    if (this.#size === 0 || this.#waiting.size >= MAX_LEASES) return this.#answer(lease, UNTOUCHED)
    this.#waiting.set(batch.lease, lease)
    const fetch = (hash: string): Promise<Uint8Array> =>
      this.#assets.get(hash, async () => (await peer.request('asset', { job: batch.job, hash })).body)
    try {
      lease.assets = await Promise.all([
        fetch(batch.task.code),
        batch.task.shared ? fetch(batch.task.shared) : NO_BYTES,
      ])
      this.#advance()
    } catch {
      // The job has ended or the master has gone.
      this.#answer(lease, UNTOUCHED)
    }
  }

  #revoke(id: number): void {
    const lease = this.#waiting.get(id) ?? [...this.#slots.values()].find((running) => running?.batch.lease === id)
    lease?.revoked.abort()
    this.#waiting.delete(id)
    if (!lease) this.#revokedEarly.add(id)
    for (const oldest of this.#revokedEarly) {
      if (this.#revokedEarly.size <= MAX_LEASES) break
      this.#revokedEarly.delete(oldest)
    }
  }

  #advance(): void {
    for (const [slot, running] of this.#slots) {
      if (running) continue
      if (this.#slots.size > this.#size) {
        this.#slots.delete(slot)
        this.#kill(slot)
        continue
      }
      for (const lease of this.#waiting.values()) {
        if (!lease.assets) continue
        void this.#run(slot, lease, lease.assets)
        break
      }
    }
    this.#changes.notify()
  }

  async #run(slot: Slot, lease: Lease, [code, shared]: [Uint8Array, Uint8Array]): Promise<void> {
    const { batch, revoked } = lease
    this.#waiting.delete(batch.lease)
    this.#slots.set(slot, lease)
    const onNote = (note: Note): void => this.#forward(lease, note)
    this.#answer(lease, await slot.run({ batch, code, shared, signal: revoked.signal, onNote }))
    this.#slots.set(slot, undefined)
    this.#advance()
  }

  #forward({ peer, batch: { lease } }: Lease, note: Note): void {
    if (note.type === 'progress') peer.send('progress', { lease, fraction: note.fraction })
    if (note.type === 'log' && this.#logs.take()) {
      peer.send('log', { lease, index: note.index, level: note.level, text: clip(note.text, LIMITS.textChars) })
    }
  }

  #answer(lease: Lease, { count, busyMs, body }: Finished): void {
    const { peer, batch, revoked } = lease
    if (this.#waiting.get(batch.lease) === lease) this.#waiting.delete(batch.lease)
    if (!revoked.signal.aborted) peer.send('result', { lease: batch.lease, count, busyMs, body })
  }

  #kill(slot: Slot): void {
    const exit = slot.kill().finally(() => this.#exits.delete(exit))
    this.#exits.add(exit)
  }
}
