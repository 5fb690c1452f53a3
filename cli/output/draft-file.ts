import { closeSync, fsyncSync, openSync, renameSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { fileError, removeAtExit } from '../../client/local-files.ts'

const BUFFER_CHARS = 65_536

/** A file that appears whole or not at all: it is written under another name, and renamed. */
export class DraftFile {
  readonly path: string
  readonly #draft: string
  readonly #descriptor: number
  #buffer = ''

  constructor(path: string) {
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
      renameSync(this.#draft, this.path)
    })
  }

  #attempt<T>(action: () => T): T {
    try {
      return action()
    } catch (error) {
      throw fileError('write', this.path, error)
    }
  }
}
