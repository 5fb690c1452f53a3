/** One run's files, in memory. It adds limits, copy-on-write and cheap appending to the WASI library's own. */
import { Directory, type Fd, File, type Inode, OpenDirectory, OpenFile, wasi } from '@bjorn3/browser_wasi_shim'
import { LIMITS, MiB } from '../../../shared/limits.ts'

/** Files in this folder are not part of the result. */
const TEMPORARY = 'tmp'

/** Bounds the bytes in some files. Past it, the run ends with a `RangeError`. */
export class Quota {
  #left: number
  readonly #message: string

  constructor(bytes: number, what: string, remedy: string) {
    this.#left = bytes
    this.#message = `The program wrote over ${bytes / MiB} MiB ${what}. ${remedy}`
  }

  spend(bytes: number): void {
    this.#left -= bytes
    if (this.#left < 0) throw new RangeError(this.#message)
  }
}

/** A file that the run starts with. Its bytes are fetched when it is opened, and copied when it is first written. */
class GivenFile extends File {
  readonly #bytes: number
  #load: (() => Uint8Array) | undefined

  constructor(bytes: number, load: () => Uint8Array) {
    super([])
    this.#bytes = bytes
    this.#load = load
  }

  override get size(): bigint {
    return this.#load ? BigInt(this.#bytes) : super.size
  }

  load(): void {
    if (this.#load) this.data = this.#load()
    this.#load = undefined
  }

  override path_open(...parameters: Parameters<File['path_open']>): ReturnType<File['path_open']> {
    this.load()
    return super.path_open(...parameters)
  }
}

/** The buffers that a run has made, and so may write to. A file's `data` is the start of one. */
const writable = new WeakSet<ArrayBufferLike>()

/** The C library works out `access` and open modes from rights, of which the WASI library reports none. */
const ALL_RIGHTS = (1n << 28n) - 1n
const [READ, WRITE] = [BigInt(wasi.RIGHTS_FD_READ), BigInt(wasi.RIGHTS_FD_WRITE)]

function statusOf(type: number, flags: number, rights: bigint): { ret: number; fdstat: wasi.Fdstat } {
  const fdstat = Object.assign(new wasi.Fdstat(type, flags), { fs_rights_base: rights, fs_rights_inherited: rights })
  return { ret: wasi.ERRNO_SUCCESS, fdstat }
}

/** The library copies a whole file for each write that extends it. This doubles its room instead. */
export class WritableFile extends OpenFile {
  readonly #quota: Quota
  readonly #appends: boolean
  readonly #rights: bigint

  constructor(file: File, quota: Quota, appends = false, rights = WRITE) {
    super(file)
    this.#rights = rights
    this.#quota = quota
    this.#appends = appends
    if (appends) this.file_pos = file.size
  }

  override fd_fdstat_get(): ReturnType<OpenFile['fd_fdstat_get']> {
    return statusOf(wasi.FILETYPE_REGULAR_FILE, this.#appends ? wasi.FDFLAGS_APPEND : 0, this.#rights)
  }

  override fd_read(size: number): ReturnType<OpenFile['fd_read']> {
    return this.#rights & READ ? super.fd_read(size) : { ret: wasi.ERRNO_BADF, data: new Uint8Array(0) }
  }

  override fd_write(data: Uint8Array): { ret: number; nwritten: number } {
    if (this.#appends) this.file_pos = this.file.size
    const written = this.fd_pwrite(data, this.file_pos)
    this.file_pos += BigInt(written.nwritten)
    return written
  }

  override fd_pwrite(data: Uint8Array, offset: bigint): { ret: number; nwritten: number } {
    if (!(this.#rights & WRITE)) return { ret: wasi.ERRNO_BADF, nwritten: 0 }
    this.#resize(Math.max(this.file.data.length, Number(offset) + data.length))
    this.file.data.set(data, Number(offset))
    return { ret: wasi.ERRNO_SUCCESS, nwritten: data.length }
  }

  override fd_allocate(offset: bigint, length: bigint): number {
    return this.fd_filestat_set_size(BigInt(Math.max(this.file.data.length, Number(offset + length))))
  }

  override fd_filestat_set_size(size: bigint): number {
    if (!(this.#rights & WRITE)) return wasi.ERRNO_INVAL
    this.#resize(Number(size))
    return wasi.ERRNO_SUCCESS
  }

  #resize(size: number): void {
    const { data } = this.file
    const isOwn = writable.has(data.buffer)
    this.#quota.spend(size - (isOwn ? data.length : 0))
    if (isOwn && size <= data.buffer.byteLength) {
      this.file.data = new Uint8Array(data.fill(0, size).buffer, 0, size)
      return
    }
    const buffer = new ArrayBuffer(Math.max(size, isOwn ? 2 * data.length : 0))
    writable.add(buffer)
    this.file.data = new Uint8Array(buffer, 0, size)
    this.file.data.set(data.subarray(0, size))
  }
}

export class FileSystem {
  readonly quota = new Quota(LIMITS.writtenBytes, 'of files', 'Have each run write less.')
  readonly #root = new Directory(new Map([[TEMPORARY, new Directory([])]]))
  /** What each name held at the start. */
  readonly #given = new Map<string, { file: Inode; data: () => Uint8Array | undefined }>()

  /** The descriptor of the root, which is also the working folder. */
  open(): Fd {
    return new Folder(this.#root, this.quota)
  }

  add(name: string, bytes: number, load: () => Uint8Array): void {
    const steps = name.split('/')
    const base = steps.pop() as string
    let folder = this.#root
    for (const step of steps) {
      const found = folder.contents.get(step)
      const next = found instanceof Directory ? found : new Directory([])
      folder.contents.set(step, next)
      folder = next
    }
    let data: Uint8Array | undefined
    const file = new GivenFile(bytes, () => {
      data = load()
      return data
    })
    folder.contents.set(base, file)
    this.#given.set(name, { file, data: () => data })
  }

  /** The files that are new, changed or moved, by name. */
  written(): { name: string; bytes: Uint8Array }[] {
    const files: { name: string; bytes: Uint8Array }[] = []
    const visit = (folder: Directory, prefix: string): void => {
      for (const [step, file] of folder.contents) {
        const name = prefix + step
        const given = this.#given.get(name)
        if (file instanceof Directory && name !== TEMPORARY) visit(file, `${name}/`)
        if (!(file instanceof File) || (given?.file === file && (given.data() ?? file.data) === file.data)) continue
        if (file instanceof GivenFile) file.load()
        if (files.push({ name, bytes: file.data }) > LIMITS.writtenFiles)
          throw new RangeError(
            `The program wrote over ${LIMITS.writtenFiles} files. Have it pack them into an archive.`,
          )
      }
    }
    visit(this.#root, '')
    return files.sort((a, b) => (a.name < b.name ? -1 : 1))
  }
}

class Folder extends OpenDirectory {
  readonly #quota: Quota
  /** As they were when reading began, so that deleting one shifts no other. */
  #entries: [string, Inode][] = []

  constructor(folder: Directory, quota: Quota) {
    super(folder)
    this.#quota = quota
  }

  /** The C library asks this only of the descriptors that are open at the start. */
  override fd_prestat_get(): { ret: number; prestat: wasi.Prestat } {
    return { ret: wasi.ERRNO_SUCCESS, prestat: wasi.Prestat.dir('/') }
  }

  override fd_fdstat_get(): ReturnType<OpenDirectory['fd_fdstat_get']> {
    return statusOf(wasi.FILETYPE_DIRECTORY, 0, ALL_RIGHTS)
  }

  /** The first two are `.` and `..`. */
  override fd_readdir_single(cookie: bigint): ReturnType<OpenDirectory['fd_readdir_single']> {
    if (cookie === 0n) this.#entries = [...this.dir.contents]
    if (cookie < 2n) return super.fd_readdir_single(cookie)
    const [name = '', entry] = this.#entries[Number(cookie) - 2] ?? []
    const dirent = entry ? new wasi.Dirent(cookie + 1n, entry.ino, name, entry.stat().filetype) : null
    return { ret: wasi.ERRNO_SUCCESS, dirent }
  }

  override path_open(...parameters: Parameters<OpenDirectory['path_open']>): { ret: number; fd_obj: Fd | null } {
    const [, path, flags, rights, , descriptorFlags] = parameters
    if (flags & wasi.OFLAGS_TRUNC) this.#refund(path)
    const { ret, fd_obj: opened } = super.path_open(...parameters)
    if (opened instanceof OpenDirectory && rights & WRITE && !(flags & wasi.OFLAGS_DIRECTORY))
      return { ret: wasi.ERRNO_ISDIR, fd_obj: null }
    if (opened instanceof OpenDirectory) return { ret, fd_obj: new Folder(opened.dir, this.#quota) }
    if (!(opened instanceof OpenFile)) return { ret, fd_obj: opened }
    return {
      ret,
      fd_obj: new WritableFile(opened.file, this.#quota, (descriptorFlags & wasi.FDFLAGS_APPEND) !== 0, rights),
    }
  }

  override path_create_directory(path: string): number {
    return this.path_lookup(path, 0).inode_obj ? wasi.ERRNO_EXIST : super.path_create_directory(path)
  }

  override path_unlink_file(path: string): number {
    this.#refund(path)
    return super.path_unlink_file(path)
  }

  #refund(path: string): void {
    const file = this.path_lookup(path, 0).inode_obj
    if (file instanceof File && writable.delete(file.data.buffer)) this.#quota.spend(-file.data.length)
  }
}
