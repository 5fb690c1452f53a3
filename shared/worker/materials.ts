import { NO_BYTES } from '../bytes.ts'
import { ManyhandsError } from '../errors.ts'
import { decodeManifest, type TaskFile } from '../manifest.ts'
import type { Notice } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import type { BlockPlace } from '../sandbox/contract.ts'
import type { AssetCache } from './assets.ts'
import { isCall } from './deployed.ts'

/** What a batch needs besides its inputs. */
export interface Materials {
  code: Uint8Array
  manifest: Uint8Array
  shared: Uint8Array
  readBlock(place: BlockPlace): Promise<Uint8Array>
}

const decoded = new WeakMap<Uint8Array, TaskFile[]>()

/** Fetches what the cache lacks. Blocks of files wait until the task reads them. */
export async function fetchMaterials(cache: AssetCache, peer: Peer, batch: Notice<'batch'>): Promise<Materials> {
  const job = isCall(batch) ? undefined : batch.job
  const get = (hash: string | undefined): Promise<Uint8Array> | Uint8Array =>
    hash ? cache.get(hash, async () => (await peer.request('asset', { job, hash })).body) : NO_BYTES
  const { task } = batch
  const [code, manifest, shared] = await Promise.all([get(task.code), get(task.files), get(task.shared)])
  // A realm names a block by its place in its own manifest, so it cannot reach what the cache holds for another job.
  const readBlock = async ({ file, block }: BlockPlace): Promise<Uint8Array> => {
    if (!decoded.has(manifest)) decoded.set(manifest, decodeManifest(manifest))
    const hash = decoded.get(manifest)?.[Number(file)]?.blocks[Number(block)]
    if (!hash) throw new ManyhandsError('not-found', 'The task has no such block.')
    return get(hash)
  }
  return { code, manifest, shared, readBlock }
}
