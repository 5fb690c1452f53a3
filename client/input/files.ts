import { readFile, stat } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { Failure } from '../../shared/errors.ts'
import { KiB, LIMITS, MiB } from '../../shared/limits.ts'
import { causeOf } from '../local-files.ts'
import { checkPlaces } from '../places.ts'
import type { ListedFile } from './listing.ts'
import { LocatedInputs } from './located.ts'

/** A file as an input, or as a result that names itself. */
export interface NamedFile {
  /** Relative to the folder, or to the glob's fixed part, with forward slashes. */
  name: string
  bytes: Uint8Array<ArrayBuffer>
}

/** What `files` gives. It can be read any number of times. */
export interface Files extends AsyncIterable<NamedFile> {
  /** In the order of the inputs, and so of a job's results. */
  names(): Promise<string[]>
}

/** Small files are read this far ahead, so that the disk is not waited for once for each. */
const READ_AHEAD = { files: 32, bytesEach: 256 * KiB }
/** A value's limit, less room for the name. */
const MOST_BYTES = LIMITS.valueBytes - 8 * KiB

// These take half the time of those in fs/promises, which open a FileHandle.
const [read, statOf] = [promisify(readFile), promisify(stat)]

/**
 * The files in some folders, globs and paths, as inputs. They are sorted by name, and each is read when there is room
 * for it. One that cannot be read is that input's failure.
 */
export function files(...places: (string | URL | readonly (string | URL)[])[]): Files {
  const checked = checkPlaces('files', places.flat())
  let listing: Promise<ListedFile[]> | undefined
  const list = (): Promise<ListedFile[]> => {
    listing ??= import('./listing.ts').then(({ listFiles }) => listFiles(checked))
    return listing
  }
  return Object.assign(readFiles(list), { names: async () => (await list()).map(({ name }) => name) })
}

/** `list` must give the same files each time. */
export function readFiles(list: () => Promise<ListedFile[]>): LocatedInputs<NamedFile> {
  let listed: ListedFile[] = []
  const count = async (): Promise<number> => {
    listed = await list()
    return listed.length
  }
  async function* values(): AsyncGenerator<NamedFile | Failure> {
    const total = await count()
    const ahead: Promise<NamedFile | Failure | undefined>[] = []
    for (const [i, file] of listed.entries()) {
      while (ahead.length < READ_AHEAD.files && i + ahead.length < total)
        ahead.push(readOne(listed[i + ahead.length] as ListedFile, READ_AHEAD.bytesEach))
      yield (await ahead.shift()) ?? (await readOne(file, MOST_BYTES)) ?? TOO_LARGE
    }
  }
  return new LocatedInputs(count, () => ({ values: values(), sourceOf: (index) => listed[index]?.name }))
}

const TOO_LARGE = new Failure(
  'invalid-value',
  `the file is over the ${LIMITS.valueBytes / MiB} MiB that one input may take. Split it, or attach it and stream it with fetch.`,
)

/** Gives nothing for a file of over `mostBytes`. A failure passes through a volunteer, so it names no folder. */
async function readOne({ folder, name }: ListedFile, mostBytes: number): Promise<NamedFile | Failure | undefined> {
  const path = join(folder, name)
  try {
    const found = await statOf(path)
    if (!found.isFile()) throw new Error('it is no ordinary file')
    if (found.size > mostBytes) return undefined
    const bytes = (await read(path)) as Uint8Array<ArrayBuffer>
    return bytes.length > MOST_BYTES ? undefined : { name, bytes }
  } catch (error) {
    return new Failure('invalid-value', `the file cannot be read: ${causeOf(error).replace(path, name)}.`)
  }
}
