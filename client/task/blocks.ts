/** Files on the submitter's disk, as blocks. No more than a block of a file is in memory at a time. */
import { createHash } from 'node:crypto'
import { type FileHandle, open } from 'node:fs/promises'
import { LRUCache } from 'lru-cache'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { TaskFile } from '../../shared/manifest.ts'

type Hashed = Pick<TaskFile, 'bytes' | 'blocks'>

/** A file that changed more lately than this could change again, and keep its times. */
const SETTLED_MS = 3000

/** So that a script which submits many jobs reads their files once. */
const hashed = new LRUCache<string, Hashed>({
  maxSize: LIMITS.blocks,
  sizeCalculation: ({ blocks }) => blocks.length + 1,
})

export function hashFile(path: string): Promise<Hashed> {
  return withFile(path, async (file) => {
    const { size: bytes, ino, mtimeMs, ctimeMs } = await file.stat()
    const key = [path, bytes, ino, mtimeMs, ctimeMs].join(' ')
    const known = hashed.get(key)
    if (known) return known
    const settled = Date.now() - ctimeMs > SETTLED_MS
    const buffer = Buffer.allocUnsafe(Math.min(bytes, LIMITS.blockBytes))
    const blocks: string[] = []
    for (let at = 0; at < bytes; at += LIMITS.blockBytes)
      blocks.push(await fill(file, buffer.subarray(0, bytes - at), at))
    if (settled) hashed.set(key, { bytes, blocks })
    return { bytes, blocks }
  })
}

/** Reads one block into `target`, which is of its size, and checks that it is still what was hashed. */
export function readBlock(path: string, block: number, hash: string, target: Uint8Array): Promise<void> {
  return withFile(path, async (file) => {
    if ((await fill(file, target, block * LIMITS.blockBytes)) !== hash) throw changed()
  })
}

/** Returns the hash of what it has read. */
async function fill(file: FileHandle, target: Uint8Array, position: number): Promise<string> {
  for (let at = 0; at < target.length; ) {
    const { bytesRead } = await file.read(target, at, target.length - at, position + at)
    if (bytesRead === 0) throw changed()
    at += bytesRead
  }
  return createHash('sha256').update(target).digest('hex')
}

function changed(): Error {
  return new Error('it changed while it was being sent')
}

async function withFile<T>(path: string, use: (file: FileHandle) => Promise<T>): Promise<T> {
  let file: FileHandle | undefined
  try {
    file = await open(path)
    return await use(file)
  } catch (cause) {
    const remedy = 'Check that this user may read it and that nothing is writing to it, and submit again.'
    throw new ManyhandsError('invalid-argument', `Cannot send ${path} (${messageOf(cause)}). ${remedy}`, { cause })
  } finally {
    await file?.close()
  }
}
