import { lstatSync, mkdirSync, realpathSync, statSync } from 'node:fs'
import { basename, dirname, join, posix, relative, sep } from 'node:path'
import type { ListedFile } from '../../client/input/listing.ts'
import { causeOf, fileError, isWithin } from '../../client/local-files.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { clip, plainLine } from '../../shared/text.ts'
import { Drafts } from './drafts.ts'
import { isRecord } from './fields.ts'
import { faultOfName, portableKey } from './file-names.ts'

export interface FolderOptions {
  /** Replaces the extension of an input's name. */
  outputExt?: string | undefined
  skipExisting?: boolean | undefined
  overwriteInputs?: boolean | undefined
}

interface OutputFile {
  name: string
  content: Uint8Array | string
}

const MOST_FILES_OF_A_RESULT = 100_000

/** Writes results as files. A result that it refuses throws `invalid-value`, and none of its files is written. */
export class OutputFolder {
  /** With links resolved. */
  readonly root: string
  /** Told of a file that has had to take another name. */
  onKept: (sentence: string) => void = () => {}
  readonly #options: FolderOptions
  readonly #drafts: Drafts
  /** The names that this run has used, by their portable keys. */
  readonly #taken = new Map<string, string>()
  readonly #inputPaths: Iterable<string>[] = []
  #inputIds: Set<string> | undefined

  constructor(path: string, options: FolderOptions) {
    this.#options = options
    try {
      mkdirSync(path, { recursive: true })
      this.root = realpathSync(path)
      this.#drafts = new Drafts(this.root)
    } catch (error) {
      throw fileError('write', path, (error as NodeJS.ErrnoException).code === 'EEXIST' ? { code: 'ENOTDIR' } : error)
    }
  }

  /** These files are not overwritten unasked. */
  protect(paths: Iterable<string>): void {
    this.#inputPaths.push(paths)
  }

  /** No result may take this path, which is written otherwise. Its folder must exist. */
  reserve(path: string): void {
    const real = join(realpathSync(dirname(path)), basename(path))
    const name = relative(this.root, real).split(sep).join('/')
    if (isWithin(this.root, real)) this.#taken.set(portableKey(name), name)
  }

  /** The inputs whose outputs are not there yet. */
  withoutDone(files: ListedFile[]): ListedFile[] {
    const recorded = this.#drafts.recorded()
    const idAt = (name: string): string | undefined => idOf(join(this.root, name))
    const isItself = ({ folder, name }: ListedFile): boolean => idAt(this.nameFor(name)) === idOf(join(folder, name))
    const done = new Set<ListedFile>()
    for (const file of files) {
      const own = this.nameFor(file.name)
      const outputs = recorded.get(file.name) ?? (idAt(own) && !isItself(file) ? [own] : undefined)
      // Of two inputs with one output, the second is to be refused again, and not skipped.
      if (!outputs?.every((name) => idAt(name) && this.#taken.get(portableKey(name)) !== name)) continue
      for (const name of outputs) this.#taken.set(portableKey(name), name)
      done.add(file)
    }
    // Outputs that lie among the inputs have been listed with them.
    const outputIds = new Set(Array.from(this.#taken.values(), idAt))
    return files.filter(
      (file) => !done.has(file) && !(outputIds.size > 0 && outputIds.has(idOf(join(file.folder, file.name)))),
    )
  }

  /** Returns the names that it wrote. An input that is no file has its index for a name. */
  write(result: unknown, inputName: string): string[] {
    const own = this.nameFor(inputName)
    const files = filesOf(result, own)
    const claimed = new Map<string, string>()
    for (const { name } of files) {
      // The user's own names may be any that this system allows.
      const isUsers = name === own || name === inputName
      const key = portableKey(name)
      const rival = claimed.get(key) ?? this.#taken.get(key)
      const collides =
        rival !== undefined &&
        (rival === name || !isUsers || idOf(join(this.root, rival)) === idOf(join(this.root, name)))
      const fault =
        (isUsers ? undefined : faultOfName(name)) ??
        (collides ? `collides with another output, "${rival}"` : this.#faultOnDisk(name))
      if (fault) throw refusal(name, fault)
      claimed.set(key, name)
    }
    for (const { name } of files)
      for (const folder of foldersOf(name))
        if (claimed.has(portableKey(folder))) throw refusal(name, `collides with another output, "${folder}"`)
    for (const [key, name] of claimed) this.#taken.set(key, name)
    const names = files.map(({ name }) => name)
    const showsByItself = names.length === 1 && names[0] === own && !this.#options.overwriteInputs
    for (const file of files) this.#put(file)
    if (!showsByItself) this.#drafts.record(inputName, names)
    return names
  }

  /** Every input has its output, so there is nothing to carry on from. */
  complete(): void {
    this.#drafts.forgetAll()
  }

  nameFor(inputName: string): string {
    const { outputExt } = this.#options
    if (outputExt === undefined) return inputName
    return inputName.slice(0, inputName.length - posix.extname(inputName).length) + outputExt
  }

  #faultOnDisk(name: string): string | undefined {
    try {
      for (const step of [...foldersOf(name), name]) {
        const path = join(this.root, step)
        let found = lstatSync(path, { throwIfNoEntry: false })
        if (!found) return undefined
        if (found.isSymbolicLink()) {
          if (!idOf(path) || !isWithin(this.root, join(realpathSync(path), 'x')))
            return `follows the link "${step}" out of the folder`
          found = statSync(path)
        }
        if (found.isDirectory() === (step === name))
          return `collides with the ${step === name ? 'folder' : 'file'} "${step}"`
      }
    } catch (error) {
      return `cannot be used: ${causeOf(error)}`
    }
    if (this.#options.overwriteInputs) return undefined
    this.#inputIds ??= new Set(
      this.#inputPaths.flatMap((paths) => Array.from(paths, idOf)).filter((id) => id !== undefined),
    )
    if (!this.#inputIds.has(idOf(join(this.root, name)) ?? '')) return undefined
    return 'is that of an input. Use another --output-dir or --output-ext, or --overwrite-inputs'
  }

  #put({ name, content }: OutputFile): void {
    const path = join(this.root, name)
    const { skipExisting, overwriteInputs } = this.#options
    if (skipExisting && !overwriteInputs && idOf(path)) return
    try {
      if (name.includes('/')) mkdirSync(dirname(path), { recursive: true })
      const kept = this.#drafts.publish(path, content)
      if (kept) this.onKept(kept)
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENAMETOOLONG') throw refusal(name, 'is too long')
      throw fileError('write', path, error)
    }
  }
}

/** `null` and `undefined` give no file. */
function filesOf(result: unknown, ownName: string): OutputFile[] {
  const content = contentOf(result)
  if (content !== undefined) return [{ name: ownName, content }]
  const items: unknown[] = Array.isArray(result) ? result : result === null || result === undefined ? [] : [result]
  if (items.length > MOST_FILES_OF_A_RESULT)
    throw new ManyhandsError(
      'invalid-value',
      `its result has over ${MOST_FILES_OF_A_RESULT} files. Pack them into an archive.`,
    )
  return Array.from(items, (item) => {
    const content = isRecord(item) ? contentOf(item.bytes) : undefined
    if (isRecord(item) && typeof item.name === 'string' && content !== undefined)
      return { name: item.name === ownName ? ownName : item.name.replace(/^(\.\/)+/, ''), content }
    const remedy =
      'For --output-dir, return bytes, a string, { name, bytes } or an array of those. For other values, use --output.'
    throw new ManyhandsError('invalid-value', `its result is no file. ${remedy}`)
  })
}

function contentOf(value: unknown): Uint8Array | string | undefined {
  if (value instanceof ArrayBuffer) return new Uint8Array(value)
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
  return typeof value === 'string' ? value : undefined
}

/** For a/b/c: a, and a/b. */
function foldersOf(name: string): string[] {
  return Array.from(name.matchAll(/\//g), ({ index }) => name.slice(0, index))
}

/** The same for every path that leads to one file. */
export function idOf(path: string): string | undefined {
  try {
    const found = statSync(path, { bigint: true, throwIfNoEntry: false })
    return found && `${found.dev} ${found.ino}`
  } catch {
    return undefined
  }
}

function refusal(name: string, why: string): ManyhandsError {
  return new ManyhandsError('invalid-value', `the output's name "${plainLine(clip(name, 200))}" ${why}.`)
}
