import { openSync, readSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { fileError } from '../../client/local-files.ts'
import { temporaryFolder } from '../../interop/system/temporary.ts'
import { NO_BYTES } from '../../shared/bytes.ts'
import { MiB } from '../../shared/limits.ts'
import { PackReader } from '../../shared/values/reader.ts'
import { PackWriter } from '../../shared/values/writer.ts'

const PAGE_BYTES = 1 * MiB

/** A queue of values that keeps its two ends in memory, and all between them in a temporary file. */
export class Spool<T> {
  readonly #tail = new PackWriter()
  #head = new PackReader(NO_BYTES)
  /** The pages that are in the file, oldest first. */
  readonly #pages: { at: number; bytes: number }[] = []
  #file: { path: string; descriptor: number } | undefined

  push(value: T): void {
    this.#tail.write(value, 'row')
    if (this.#tail.byteLength < PAGE_BYTES) return
    const page = this.#tail.take()
    const last = this.#pages.at(-1)
    const at = last ? last.at + last.bytes : 0
    this.#pages.push({ at, bytes: page.length })
    this.#transfer(writeSync, page, at)
  }

  /** There must be one. */
  shift(): T {
    if (this.#head.done) {
      const page = this.#pages.shift()
      this.#head = new PackReader(
        page ? this.#transfer(readSync, new Uint8Array(page.bytes), page.at) : this.#tail.take(),
      )
    }
    return this.#head.read() as T
  }

  #transfer(
    move: (descriptor: number, bytes: Uint8Array, from: number, length: number, at: number) => number,
    bytes: Uint8Array,
    at: number,
  ): Uint8Array {
    const path = this.#file?.path ?? join(temporaryFolder(), 'spool')
    try {
      this.#file ??= { path, descriptor: openSync(path, 'w+') }
      for (let done = 0; done < bytes.length; ) {
        const moved = move(this.#file.descriptor, bytes, done, bytes.length - done, at + done)
        if (moved === 0) throw new Error('it has been cut short')
        done += moved
      }
      return bytes
    } catch (error) {
      throw fileError('write', path, error)
    }
  }
}
