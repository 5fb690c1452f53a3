/** The submitter's cache of downloaded packages and the prepared runtime. Any of it may be deleted between jobs. */

import { mkdirSync, readdirSync, renameSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { cachePath } from '../../../interop/system/cache-folder.ts'
import { temporaryFolder } from '../../../interop/system/temporary.ts'
import { randomHex } from '../../../shared/bytes.ts'
import { MiB } from '../../../shared/limits.ts'

const MOST_BYTES = 2048 * MiB
/** A file that was used more lately than this may be part of a job that is being submitted. */
const IN_USE_MS = 3_600_000

const making = new Map<string, Promise<string>>()
let fallback: string | undefined

function cacheFolder(): string {
  try {
    const folder = cachePath('python')
    mkdirSync(folder, { recursive: true })
    return folder
  } catch {
    fallback ??= temporaryFolder()
    return fallback
  }
}

/** The path of the file `name`. It is made first if it is not there, or is not `isWhole`. */
export function cached(
  name: string,
  make: () => Promise<Uint8Array | string>,
  isWhole: (path: string) => boolean = () => true,
): Promise<string> {
  const folder = cacheFolder()
  const path = join(folder, name)
  const found = statSync(path, { throwIfNoEntry: false })
  if (found && isWhole(path)) {
    // Only now and then, since a file whose times have changed is hashed again.
    if (Date.now() - found.mtimeMs > IN_USE_MS / 2) utimesSync(path, new Date(), new Date())
    return Promise.resolve(path)
  }
  const write = async (): Promise<string> => {
    const draft = `${path}.${randomHex(4)}`
    writeFileSync(draft, await make(), { flush: true })
    renameSync(draft, path)
    trim(folder)
    return path
  }
  if (!making.has(path))
    making.set(
      path,
      write().finally(() => making.delete(path)),
    )
  return making.get(path) as Promise<string>
}

function trim(folder: string): void {
  const files = readdirSync(folder).flatMap((name) => {
    const found = statSync(join(folder, name), { throwIfNoEntry: false })
    return found ? { name, bytes: found.size, usedMs: found.mtimeMs } : []
  })
  let total = 0
  for (const { name, bytes, usedMs } of files.sort((a, b) => b.usedMs - a.usedMs)) {
    total += bytes
    if (total > MOST_BYTES && Date.now() - usedMs > IN_USE_MS) rmSync(join(folder, name), { force: true })
  }
}
