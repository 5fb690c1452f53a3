import { closeSync, fsyncSync, openSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { fileError } from '../../client/local-files.ts'
import { keepAtExit, removeAtExit } from '../../interop/system/temporary.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { renameOrKeep } from './rename.ts'

const BUFFER_CHARS = 65_536
const PATIENCE_MS = 5000

/** A file that appears whole or not at all: it is written under another name, and renamed. */
export class DraftFile {
  readonly path: string
  readonly #draft: string
  readonly #descriptor: number
  readonly #note: (text: string) => void
  #buffer = ''

  constructor(path: string, note: (text: string) => void) {
    this.#note = note
    this.path = path
    // Hidden, so that it is not listed with a folder of inputs.
    this.#draft = join(dirname(path), `.${basename(path)}.${process.pid}.partial`)
    this.#descriptor = this.#attempt(() => openSync(this.#draft, 'wx'))
    removeAtExit(this.#draft)
  }

  append(text: string): void {
    this.#buffer += text
    if (this.#buffer.length < BUFFER_CHARS) return
    this.#attempt(() => writeFileSync(this.#descriptor, this.#buffer))
    this.#buffer = ''
  }

  publish(ending: string): void {
    this.#attempt(() => {
      writeFileSync(this.#descriptor, this.#buffer + ending)
      fsyncSync(this.#descriptor)
      closeSync(this.#descriptor)
    })
    keepAtExit(this.#draft)
    const onRefusal = (cause: string): void =>
      this.#note(`Cannot replace ${this.path}: ${cause}. Trying again for ${PATIENCE_MS / 1000} s.`)
    const kept = this.#attempt(() => renameOrKeep(this.#draft, this.path, { ms: PATIENCE_MS, onRefusal }))
    if (kept) throw new ManyhandsError('store', kept)
  }

  #attempt<T>(action: () => T): T {
    try {
      return action()
    } catch (error) {
      throw fileError('write', this.path, error)
    }
  }
}
