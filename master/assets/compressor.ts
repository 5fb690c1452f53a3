import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import { LRUCache } from 'lru-cache'
import { KiB, MiB } from '../../shared/limits.ts'

const compress = promisify(gzip)
const LEAST_BYTES = 1 * KiB
const SAMPLE_BYTES = 16 * KiB
/** It pays if it saves a tenth. */
const MOST_RATIO = 0.9
/** Below the default, so that compressing keeps ahead of a data channel. */
const LEVEL = 4

/** Compresses assets for workers, off the main thread, and once for all that ask at about the same time. */
export class Compressor {
  readonly #done = new LRUCache<string, { gzipped?: Uint8Array }, Uint8Array>({
    maxSize: 64 * MiB,
    sizeCalculation: ({ gzipped }) => KiB + (gzipped?.length ?? 0),
    fetchMethod: async (_hash, _stale, { context: bytes }) => {
      // Photos and archives are found out by a sample from their middle.
      const sample = bytes.subarray(bytes.length >> 1).subarray(0, SAMPLE_BYTES)
      const pays = sample.length < SAMPLE_BYTES || (await gzipIfSmaller(sample))
      return { gzipped: pays ? await gzipIfSmaller(bytes) : undefined }
    },
    ignoreFetchAbort: true,
  })

  /** Gives nothing where compressing does not pay. */
  async gzipped(hash: string, bytes: Uint8Array): Promise<Uint8Array | undefined> {
    return bytes.length < LEAST_BYTES ? undefined : (await this.#done.fetch(hash, { context: bytes }))?.gzipped
  }
}

async function gzipIfSmaller(bytes: Uint8Array): Promise<Uint8Array | undefined> {
  const gzipped = await compress(bytes, { level: LEVEL })
  return gzipped.length <= MOST_RATIO * bytes.length ? gzipped : undefined
}
