import { mkdir, readdir, readFile, rename, rm, stat, utimes, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { cachePath } from '../interop/system/cache-folder.ts'
import { randomHex } from '../shared/bytes.ts'
import type { AssetStorage } from '../shared/worker/device-cache.ts'

/** A hash, or a draft of one. Nothing else in the folder is ours to delete. */
const OWN_NAME = /^[0-9a-f]{64}(\.[0-9a-f]{8})?$/

const folder = (): string => cachePath('assets')

/** A file for each hash, in a folder that all of a user's workers share. No sandbox may read it. */
export const diskStorage: AssetStorage = {
  async read(hash) {
    const path = join(folder(), hash)
    const { buffer, byteOffset, length } = await readFile(path)
    await utimes(path, new Date(), new Date()).catch(() => {})
    return new Uint8Array(buffer, byteOffset, length)
  },
  async write(hash, bytes) {
    await mkdir(folder(), { recursive: true, mode: 0o700 })
    const draft = join(folder(), `${hash}.${randomHex(4)}`)
    await writeFile(draft, bytes)
    await rename(draft, join(folder(), hash))
  },
  /** Drafts that were left behind are listed too, and so go in their turn. */
  async list() {
    const entry = async (hash: string): ReturnType<AssetStorage['list']> => {
      const found = OWN_NAME.test(hash) && (await stat(join(folder(), hash)).catch(() => undefined))
      return found ? [{ hash, bytes: found.size, usedMs: found.mtimeMs }] : []
    }
    return (await Promise.all((await readdir(folder()).catch(() => [])).map(entry))).flat()
  },
  async remove(hashes) {
    await Promise.all(hashes.map((hash) => rm(join(folder(), hash), { force: true })))
  },
}
