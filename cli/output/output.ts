import { once } from 'node:events'
import {
  closeSync,
  createReadStream,
  existsSync,
  fsyncSync,
  openSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { extname, join } from 'node:path'
import { createInterface } from 'node:readline'
import { ManyhandsError } from '../../shared/errors.ts'
import { toJson } from '../../shared/values/json.ts'
import { fileError, removeAtExit, temporaryFolder } from '../files.ts'
import { textCell, toCells } from './csv.ts'

export interface Output {
  /** Returns a promise when the caller should wait for it. */
  write(result: unknown): Promise<unknown> | undefined
  /** Only now does a file take its name. */
  finish(): Promise<void>
}

const BUFFER_CHARS = 65_536

/** Opens the place that results go: a .jsonl, .json or .csv file, or else stdout. */
export function openOutput(path: string | undefined, print: (text: string) => boolean): Output {
  if (path === undefined || path === '-') return standardOutput(print)
  const extension = extname(path).toLowerCase()
  if (!['.jsonl', '.ndjson', '.json', '.csv'].includes(extension)) {
    throw new ManyhandsError('invalid-argument', `--output must end in .jsonl, .json or .csv, which ${path} does not.`)
  }
  if (existsSync(path) && statSync(path).isDirectory()) throw fileError('write', path, { code: 'EISDIR' })
  const file = new DraftFile(path)
  if (extension === '.csv') return csvOutput(file)
  const [open, between, close] = extension === '.json' ? ['[\n', ',\n', '\n]\n'] : ['', '\n', '\n']
  let count = 0
  return {
    write: (result) => void file.append(`${count++ === 0 ? open : between}${toJson(result)}`),
    finish: async () => file.publish(count > 0 ? close : `${open}${close}`.replaceAll('\n', '')),
  }
}

function standardOutput(print: (text: string) => boolean): Output {
  let buffer = ''
  const flush = (): void => {
    if (buffer) print(buffer)
    buffer = ''
  }
  return {
    write(result) {
      if (!buffer) setImmediate(flush)
      buffer += `${toJson(result)}\n`
      if (buffer.length >= BUFFER_CHARS) flush()
      return process.stdout.writableNeedDrain ? once(process.stdout, 'drain') : undefined
    },
    finish: async () => flush(),
  }
}

/** The header must name every field of every result, so the rows wait on the disk until the last is known. */
function csvOutput(file: DraftFile): Output {
  const rows = new DraftFile(join(temporaryFolder(), 'rows'))
  const columns = new Map<string, number>()
  let ascii = true
  return {
    write(result) {
      const row: string[] = []
      for (const [name, cell] of toCells(result)) {
        if (!columns.has(name)) columns.set(name, columns.size)
        row[columns.get(name) as number] = cell
        ascii &&= !/[\u0080-\uffff]/.test(name + cell)
      }
      return void rows.append(`${toJson(Array.from(row, (cell) => cell ?? ''))}\n`)
    },
    async finish() {
      rows.publish('')
      // Excel reads a file without the mark in the local code page.
      if (columns.size > 0) file.append(`${ascii ? '' : '\ufeff'}${[...columns.keys()].map(textCell).join(',')}\n`)
      for await (const line of createInterface({ input: createReadStream(rows.path) })) {
        const row: string[] = JSON.parse(line)
        file.append(`${Array.from(columns.values(), (i) => row[i] ?? '').join(',') || '""'}\n`)
      }
      file.publish('')
    },
  }
}

/** A file that appears whole or not at all: it is written under another name, and renamed. */
class DraftFile {
  readonly path: string
  readonly #draft: string
  readonly #descriptor: number
  #buffer = ''

  constructor(path: string) {
    this.path = path
    this.#draft = `${path}.${process.pid}.partial`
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
