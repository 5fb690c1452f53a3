import { NO_BYTES } from '../bytes.ts'
import { ManyhandsError } from '../errors.ts'
import { MiB } from '../limits.ts'
import { decodeManifest, type TaskFile } from '../manifest.ts'
import type { Notice } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import type { BlockPlace } from '../sandbox/contract.ts'
import { AssetCache } from './assets.ts'
import { Downloads, type Thrift } from './downloads.ts'

/** What a batch needs besides its inputs. */
export interface Materials {
  code: Uint8Array
  manifest: Uint8Array
  shared: Uint8Array
  roundShared: Uint8Array
  readBlock(place: BlockPlace): Promise<Uint8Array>
}

const FLEETING_BYTES = 64 * MiB
const decoded = new WeakMap<Uint8Array, TaskFile[]>()

/** Fetches what a worker's batches need, and keeps it by hash. */
export class Supplier {
  readonly #assets = new AssetCache()
  /** Rounds' `shared` values, which come and go by the thousand, and would crowd out all else. */
  readonly #fleeting = new AssetCache(FLEETING_BYTES)
  readonly #downloads: Downloads

  constructor(thrift: Thrift) {
    this.#downloads = new Downloads(thrift)
  }

  /** Blocks of files wait until the task reads them. */
  async fetch(peer: Peer, batch: Notice<'batch'>): Promise<Materials> {
    const job = isCall(batch) ? undefined : batch.job
    const get = (hash: string | undefined, cache = this.#assets): Promise<Uint8Array> | Uint8Array =>
      hash ? cache.get(hash, () => this.#downloads.get(peer, { job, hash, lasts: false })) : NO_BYTES
    const getLasting = (hash: string | undefined, fileBytes?: number): Promise<Uint8Array> | Uint8Array =>
      hash ? this.#assets.get(hash, () => this.#downloads.get(peer, { job, hash, lasts: true, fileBytes })) : NO_BYTES
    const { task, round, body } = batch
    if (round?.shared && round.sharedBytes > 0) this.#fleeting.keep(round.shared, body.subarray(0, round.sharedBytes))
    const [code, manifest, shared, roundShared] = await Promise.all([
      getLasting(task.code),
      getLasting(task.files),
      get(task.shared),
      this.#roundShared(round?.shared, get),
    ])
    // A realm names a block by its place in its own manifest, so it cannot reach what the cache holds for another job.
    const readBlock = async ({ file, block }: BlockPlace): Promise<Uint8Array> => {
      if (!decoded.has(manifest)) decoded.set(manifest, decodeManifest(manifest))
      const found = decoded.get(manifest)?.[Number(file)]
      const hash = found?.blocks[Number(block)]
      if (!hash) throw new ManyhandsError('not-found', 'The task has no such block.')
      return getLasting(hash, found?.bytes)
    }
    return { code, manifest, shared, roundShared, readBlock }
  }

  /** One that is too large for its own cache goes to the other. */
  async #roundShared(
    hash: string | undefined,
    get: (hash: string, cache: AssetCache) => Promise<Uint8Array> | Uint8Array,
  ): Promise<Uint8Array> {
    if (!hash) return NO_BYTES
    const bytes = this.#assets.peek(hash) ?? (await get(hash, this.#fleeting))
    return bytes.length > FLEETING_BYTES ? this.#assets.keep(hash, bytes) : bytes
  }
}

/** Whether a batch holds calls to a deployed service. The worker makes those itself, with job numbers below zero. */
export function isCall({ job }: { job: number }): boolean {
  return job < 0
}
