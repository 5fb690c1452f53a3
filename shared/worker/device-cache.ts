import { toHex } from '../bytes.ts'
import { KiB, MiB } from '../limits.ts'

/** Bytes by hash, in a place that outlives the worker: a folder, or the browser's storage. Any call may fail. */
export interface AssetStorage {
  /** It counts as a use. */
  read(hash: string): Promise<Uint8Array | undefined>
  write(hash: string, bytes: Uint8Array): Promise<void>
  list(): Promise<{ hash: string; bytes: number; usedMs: number }[]>
  remove(hashes: string[]): Promise<void>
}

/** A manifest comes from the master, and what it calls a hash becomes the name of a file. */
const HASH = /^[0-9a-f]{64}$/
/** An entry takes room besides its bytes, and a listing must stay short, so the smallest count as this. */
const LEAST_ENTRY_BYTES = 32 * KiB
/** Waiting to be written. Past this, storage is slower than the link, and an asset is not kept. */
const MOST_WAITING_BYTES = 64 * MiB

/** The code and files that a device keeps between visits. The least recently used go first. It never fails a task. */
export class DeviceCache {
  readonly #storage: AssetStorage
  readonly #mostBytes: number
  /** What may be written before the storage is gone through again. */
  #roomBytes = 0
  #waitingBytes = 0
  #writing: Promise<void> = Promise.resolve()

  constructor(storage: AssetStorage, mostBytes: number) {
    this.#storage = storage
    this.#mostBytes = mostBytes
  }

  async get(hash: string): Promise<Uint8Array | undefined> {
    if (!HASH.test(hash)) return undefined
    const bytes = await this.#storage.read(hash).catch(() => undefined)
    return bytes && (await matches(hash, bytes)) ? bytes : undefined
  }

  keep(hash: string, bytes: Uint8Array): void {
    const size = Math.max(bytes.length, LEAST_ENTRY_BYTES)
    if (!HASH.test(hash) || size > this.#mostBytes / 2 || this.#waitingBytes > MOST_WAITING_BYTES) return
    this.#waitingBytes += size
    void this.#inTurn(async () => {
      this.#waitingBytes -= size
      if (!(await matches(hash, bytes))) return
      if (size > this.#roomBytes) await this.#makeRoom(Math.max(size, this.#mostBytes / 16))
      this.#roomBytes -= size
      await this.#storage.write(hash, bytes)
    })
  }

  /** Resolves once all that is to be kept has been written. */
  settled(): Promise<void> {
    return this.#writing
  }

  async size(): Promise<number> {
    await this.#writing
    return (await this.#storage.list().catch(() => [])).reduce((sum, { bytes }) => sum + bytes, 0)
  }

  clear(): Promise<void> {
    return this.#inTurn(() => this.#makeRoom(this.#mostBytes))
  }

  #inTurn(change: () => Promise<void>): Promise<void> {
    this.#writing = this.#writing.then(change).catch(() => {})
    return this.#writing
  }

  async #makeRoom(roomBytes: number): Promise<void> {
    let total = roomBytes
    const oldest = (await this.#storage.list())
      .sort((a, b) => b.usedMs - a.usedMs)
      .filter(({ bytes }) => {
        total += Math.max(bytes, LEAST_ENTRY_BYTES)
        return total > this.#mostBytes
      })
    await this.#storage.remove(oldest.map(({ hash }) => hash))
    this.#roomBytes = roomBytes
  }
}

/**
 * A file may be damaged, or another project's master may have sent it under a false hash. A page on plain HTTP cannot
 * hash, but its storage is its master's alone.
 */
async function matches(hash: string, bytes: Uint8Array): Promise<boolean> {
  if (!crypto.subtle) return true
  const digest = new Uint8Array(await crypto.subtle.digest('SHA-256', bytes as Uint8Array<ArrayBuffer>))
  return toHex(digest) === hash
}
