import { concat } from '../bytes.ts'
import { ManyhandsError } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import type { Params } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import type { DeviceCache } from './device-cache.ts'

/** What a platform does to spare its volunteer's data. */
export interface Thrift {
  cache?: DeviceCache | undefined
  /** The bytes that may still be downloaded without the volunteer's consent. Nothing, if there is no such limit. */
  allowance?(): number | undefined
  /** A download was over the allowance, and its batch is being handed back. */
  onWithheld?(): void
}

interface Wanted extends Pick<Params<'asset'>, 'job' | 'hash'> {
  /** It is code or a file, which may be compressed and kept. A `shared` value is neither. */
  lasts: boolean
  /** The size of the file that it is a block of. */
  fileBytes?: number | undefined
}

/** Gets assets from the device's cache, or else from the master. */
export class Downloads {
  readonly #thrift: Thrift
  #last: Promise<unknown> = Promise.resolve()

  constructor(thrift: Thrift) {
    this.#thrift = thrift
  }

  async get(peer: Peer, wanted: Wanted): Promise<Uint8Array> {
    const cache = wanted.lasts ? this.#thrift.cache : undefined
    const kept = cache && (await cache.get(wanted.hash))
    if (kept) return kept
    const download = (): Promise<Uint8Array> => this.#download(peer, wanted)
    // Within an allowance they go one at a time, so that each knows what is left of it.
    const downloading = this.#thrift.allowance?.() === undefined ? download() : this.#last.then(download)
    this.#last = downloading.then(
      () => {},
      () => {},
    )
    const bytes = await downloading
    cache?.keep(wanted.hash, bytes)
    return bytes
  }

  async #download(peer: Peer, { job, hash, lasts, fileBytes = 0 }: Wanted): Promise<Uint8Array> {
    const mostBytes = this.#thrift.allowance?.()
    const gzip = lasts && typeof DecompressionStream === 'function'
    const reply =
      fileBytes > (mostBytes ?? fileBytes) ? undefined : await peer.request('asset', { job, hash, gzip, mostBytes })
    if (reply && !reply.withheld) return reply.gzip ? gunzip(reply.body) : reply.body
    this.#thrift.onWithheld?.()
    throw new ManyhandsError('limit-exceeded', 'The download needs the consent of the volunteer.')
  }
}

async function gunzip(gzipped: Uint8Array): Promise<Uint8Array> {
  const { readable, writable } = new DecompressionStream('gzip')
  const writer = writable.getWriter()
  // The reader hears of any fault.
  Promise.all([writer.write(gzipped as Uint8Array<ArrayBuffer>), writer.close()]).catch(() => {})
  const reader = readable.getReader()
  const parts: Uint8Array[] = []
  let bytes = 0
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    parts.push(part.value)
    bytes += part.value.length
    if (bytes <= LIMITS.messageBytes) continue
    await reader.cancel()
    throw new ManyhandsError('protocol', 'A compressed asset is larger than any can be.')
  }
  return concat(parts)
}
