/** Gets a task's files to the master, ahead of the task itself. Only the blocks that the master lacks are sent. */

import * as v from 'valibot'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import { encodeManifest, type TaskFile } from '../../shared/manifest.ts'
import * as o from '../../shared/options.ts'
import { EDITION } from '../../shared/protocol/editions.ts'
import type { Params, Requester } from '../../shared/protocol/messages.ts'
import { isPlace, type Place } from '../places.ts'
import { hashFile, readBlock } from './blocks.ts'
import type { CompiledTask, LocalFile } from './compiled.ts'

interface Block {
  path: string
  block: number
  hash: string
  bytes: number
}

/** Two uploads are under way at a time, so that the link and the store are both kept busy. */
const UPLOAD = { bytes: 4 * MiB, blocks: 512, atOnce: 2 }
const FILES_AT_ONCE = 8

/** The `attach` option, as a list. */
export const someAttachments = v.pipe(
  v.optional(
    o.rule<Place | Place[]>('a path, a URL or a glob, or an array of them', (given) => [given].flat().every(isPlace)),
    [],
  ),
  v.transform((given): Place[] => [given].flat()),
)

/** Returns what a submission or a deployment has to say of its files. */
export async function sendFiles(
  master: Requester,
  compiled: Pick<CompiledTask, 'files' | 'edition'>,
  attach: Place[],
  signal?: AbortSignal,
): Promise<Pick<Params<'submit'>, 'files' | 'edition'>> {
  const attached = attach.length > 0 ? await (await import('./attach.ts')).findAttached(attach) : []
  const edition = attached.length > 0 ? EDITION : compiled.edition
  if (compiled.files.length + attached.length === 0) return { edition }
  if (((await master.request('about', {}, signal)).edition ?? 0) < EDITION)
    throw new ManyhandsError('version-mismatch', 'The task has files, and the master is too old for those. Upgrade it.')
  const files = await describe([...compiled.files, ...attached], signal)
  await upload(master, blocksOf(files), signal)
  return { edition, files: encodeManifest(files.map(({ path: _, ...file }) => file)) }
}

async function describe(local: LocalFile[], signal?: AbortSignal): Promise<(TaskFile & LocalFile)[]> {
  if (local.length > LIMITS.files) throw tooMuch(`${LIMITS.files} files`, 'Pack small files into an archive')
  const byName = new Map<string, TaskFile & LocalFile>()
  await inParallel(local, FILES_AT_ONCE, async (each) => {
    signal?.throwIfAborted()
    const file = { ...each, ...(await hashFile(each.path)) }
    const { name, path, bytes, blocks } = file
    const twin = byName.get(name)
    if (twin && `${twin.blocks}` !== `${blocks}`) {
      const message = `Two of the task's files would be named "${name}": ${twin.path} and ${path}.`
      throw new ManyhandsError('invalid-argument', `${message} Rename one, or attach the folders that hold them.`)
    }
    const [preload, anywhere] = [file.preload || twin?.preload, file.anywhere || twin?.anywhere]
    byName.set(name, { name, path, bytes, blocks, preload: preload || undefined, anywhere: anywhere || undefined })
  })
  // The manifest is part of a job's identity, so its order must not be that in which the disk answered.
  return [...byName.values()].sort((a, b) => (a.name < b.name ? -1 : 1))
}

function blocksOf(files: (TaskFile & LocalFile)[]): Map<string, Block> {
  const blocks = new Map<string, Block>()
  for (const { path, bytes, blocks: hashes } of files) {
    for (const [block, hash] of hashes.entries())
      blocks.set(hash, { path, block, hash, bytes: Math.min(LIMITS.blockBytes, bytes - block * LIMITS.blockBytes) })
  }
  if (blocks.size > LIMITS.blocks) throw tooMuch(`${LIMITS.blocks} blocks of a megabyte`, 'Split the work into jobs')
  return blocks
}

async function upload(master: Requester, blocks: Map<string, Block>, signal?: AbortSignal): Promise<void> {
  let reservedAtMs = 0
  const reserve = (): Promise<{ missing: string[] }> => {
    reservedAtMs = Date.now()
    return master.request('reserve', { hashes: [...blocks.keys()] }, signal)
  }
  const missing = (await reserve()).missing.flatMap((hash) => blocks.get(hash) ?? [])
  await inParallel(inUploads(missing), UPLOAD.atOnce, async (group) => {
    const sizes = group.map(({ bytes }) => bytes)
    const body = Buffer.allocUnsafe(sizes.reduce((sum, bytes) => sum + bytes))
    let at = 0
    for (const { path, block, hash, bytes } of group) {
      await readBlock(path, block, hash, body.subarray(at, at + bytes))
      at += bytes
    }
    signal?.throwIfAborted()
    await master.request('upload', { sizes, body }, signal)
    // Over a slow link, the first blocks would otherwise be swept away before the last had come.
    if (Date.now() - reservedAtMs > LIMITS.reservationMs / 3) await reserve()
  })
}

function inUploads(blocks: Block[]): Block[][] {
  const groups: Block[][] = []
  let bytes = 0
  for (const block of blocks) {
    const group = groups.at(-1)
    const fits = group && group.length < UPLOAD.blocks && bytes + block.bytes <= UPLOAD.bytes
    if (fits) group.push(block)
    else groups.push([block])
    bytes = (fits ? bytes : 0) + block.bytes
  }
  return groups
}

/** After a failure, no further item is begun. */
async function inParallel<T>(items: T[], width: number, action: (item: T) => Promise<void>): Promise<void> {
  // The lanes share one generator, which a lane that throws closes.
  const shared = (function* () {
    yield* items
  })()
  const lane = async (): Promise<void> => {
    for (const item of shared) await action(item)
  }
  await Promise.all(Array.from({ length: width }, lane))
}

function tooMuch(limit: string, remedy: string): ManyhandsError {
  return new ManyhandsError('limit-exceeded', `A task may have up to ${limit}. ${remedy}, or attach less.`)
}
