import { createHash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import * as v from 'valibot'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import { decodeManifest } from '../../shared/manifest.ts'
import { FIRST_EDITION } from '../../shared/protocol/editions.ts'
import type { Handlers } from '../../shared/protocol/messages.ts'
import * as r from '../../shared/protocol/records.ts'
import { AssetCache } from '../../shared/worker/assets.ts'
import type { AssetStore } from '../store/store.ts'
import { adaptedCode, codeFor } from './first-edition.ts'

/** A task's files, all of which the store has. */
export interface StoredFiles {
  manifest: string | undefined
  /** The manifest and every block. */
  hashes: string[]
  bytes: number
}

/** Reads code or `shared` that is not among the store's assets. */
type Load = (hash: string) => Promise<Uint8Array | undefined>

/** Enough for the blocks that a crowd is fetching at one time. The store has the rest. */
const BLOCK_CACHE_BYTES = 64 * MiB

const manifestSchema = v.pipe(
  v.array(
    v.pipe(
      v.object({ name: v.string(), bytes: r.whole, blocks: v.array(r.hash) }),
      v.check(({ bytes, blocks }) => blocks.length === Math.ceil(bytes / LIMITS.blockBytes)),
    ),
  ),
  v.maxLength(LIMITS.files),
)

export function sha256(bytes: Uint8Array | string): string {
  return createHash('sha256').update(bytes).digest('hex')
}

/** Code, `shared` values and files, by content hash: it takes them from scripts, and gives them to workers. */
export class Assets {
  readonly #store: AssetStore
  readonly #wholes = new AssetCache()
  readonly #blocks = new AssetCache(BLOCK_CACHE_BYTES)
  readonly #blocksOf = new LRUCache<string, Set<string>>({
    maxSize: 2 * LIMITS.blocks,
    sizeCalculation: ({ size }) => size + 100,
    fetchMethod: async (manifest) => new Set(decodeManifest(await this.read(manifest)).flatMap(({ blocks }) => blocks)),
    ignoreFetchAbort: true,
  })

  constructor(store: AssetStore) {
    this.#store = store
  }

  /** What a script asks before it submits a task that has files. */
  requests(): Handlers {
    return {
      reserve: async ({ hashes }) => ({ missing: await this.#store.reserveAssets(hashes) }),
      upload: async ({ sizes, body }) => {
        const blocks = new Map<string, Uint8Array>()
        let at = 0
        for (const size of sizes) {
          const block = body.subarray(at, at + size)
          blocks.set(sha256(block), block)
          at += size
        }
        if (at !== body.length) throw new ManyhandsError('protocol', 'The sizes of the blocks do not add up.')
        await this.#store.addAssets(blocks)
        return {}
      },
    }
  }

  /** Stores a manifest, once it has seen that every block of it has been uploaded. */
  async admit(manifest: Uint8Array | undefined): Promise<StoredFiles> {
    if (!manifest?.length) return { manifest: undefined, hashes: [], bytes: 0 }
    const files = parseManifest(manifest)
    const blocks = [...new Set(files.flatMap((file) => file.blocks))]
    const hash = sha256(manifest)
    const [missing] = await Promise.all([
      this.#store.reserveAssets(blocks),
      this.#store.addAssets(new Map([[hash, manifest]])),
    ])
    const lacking = files.find((file) => missing[0] !== undefined && file.blocks.includes(missing[0]))
    if (lacking) throw new ManyhandsError('not-found', `The master lacks part of ${lacking.name}. Submit it again.`)
    return { manifest: hash, hashes: [hash, ...blocks], bytes: files.reduce((sum, { bytes }) => sum + bytes, 0) }
  }

  /** For an asset that has just been stored, and is likely to be wanted soon. */
  remember(hash: string, asset: Uint8Array): void {
    this.#wholes.keep(hash, asset)
  }

  read(hash: string, load?: Load): Promise<Uint8Array> {
    return this.#wholes.get(hash, () => this.#load(hash, load))
  }

  /** The asset `hash`, if it is part of `task`. */
  async serve(
    task: Pick<r.TaskSpec, 'code' | 'shared' | 'files'>,
    hash: string,
    { service = false, load }: { service?: boolean; load?: Load } = {},
  ): Promise<Uint8Array | undefined> {
    const readBlock = (block: string): Promise<Uint8Array> => this.#blocks.get(block, () => this.#load(block))
    if (hash === task.code || hash === task.shared) return this.read(hash, load)
    if (hash === task.files) return this.read(hash)
    if (task.files && (await this.#blocksOf.fetch(task.files))?.has(hash)) return readBlock(hash)
    if (hash !== codeFor(FIRST_EDITION, task, service)) return undefined
    return this.read(hash, async () => {
      const files = task.files ? decodeManifest(await this.read(task.files)) : []
      return adaptedCode(await this.read(task.code, load), service, files, readBlock)
    })
  }

  /** Keeps files that have no owner in the store, as a pool's have not, for a while longer. */
  async renew({ hashes }: StoredFiles): Promise<void> {
    if (hashes.length > 0) await this.#store.reserveAssets(hashes)
  }

  async #load(hash: string, load: Load = () => this.#store.readAsset(hash)): Promise<Uint8Array> {
    const asset = await load(hash)
    if (!asset) throw new ManyhandsError('not-found', 'The job or service that had this asset has been deleted.')
    return asset
  }
}

function parseManifest(manifest: Uint8Array): v.InferOutput<typeof manifestSchema> {
  try {
    return v.parse(manifestSchema, decodeManifest(manifest))
  } catch (cause) {
    throw new ManyhandsError('protocol', "The list of the task's files is malformed.", { cause })
  }
}
