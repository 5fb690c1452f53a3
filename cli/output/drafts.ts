import { appendFileSync, mkdirSync, readdirSync, readFileSync, rmdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { isRunning } from '../../interop/system/temporary.ts'
import { randomHex } from '../../shared/bytes.ts'
import { orNothing } from '../../shared/errors.ts'
import { renameOrKeep } from './rename.ts'

const PATIENCE_MS = 1000

/**
 * The hidden folder in which outputs are written before they take their names. It also has the journal of inputs whose
 * results named their own files, which is how `--skip-existing` knows those. It is removed after a run with no failure.
 */
export class Drafts {
  readonly #folder: string
  #draft: string
  readonly #journal: string

  constructor(outputFolder: string) {
    this.#folder = join(outputFolder, '.manyhands-partial')
    this.#draft = join(this.#folder, String(process.pid))
    this.#journal = join(this.#folder, 'journal')
    mkdirSync(this.#folder, { recursive: true })
    for (const name of readdirSync(this.#folder))
      if (/^\d+$/.test(name) && !isRunning(Number(name))) rmSync(join(this.#folder, name), { force: true })
    process.once('exit', () => this.#tidy())
  }

  /** If the file has had to take another name, returns the sentence that says so. */
  publish(path: string, content: Uint8Array | string): string | undefined {
    try {
      writeFileSync(this.#draft, content)
    } catch {
      // Another run into the same folder may have ended, and removed this one.
      mkdirSync(this.#folder, { recursive: true })
      writeFileSync(this.#draft, content)
    }
    const kept = renameOrKeep(this.#draft, path, { ms: PATIENCE_MS })
    // It may have been kept where it is.
    if (kept) this.#draft = join(this.#folder, `${process.pid}-${randomHex(4)}`)
    return kept
  }

  record(input: string, outputs: string[]): void {
    // The line begins with its line end, so that one which was cut short spoils no other.
    appendFileSync(this.#journal, `\n${JSON.stringify([input, outputs])}`)
  }

  /** The outputs of each input that an earlier run has recorded. */
  recorded(): Map<string, string[]> {
    const lines = orNothing(() => readFileSync(this.#journal, 'utf8'))?.split('\n') ?? []
    return new Map(lines.map((line) => orNothing(() => JSON.parse(line))).filter(Array.isArray) as [string, string[]][])
  }

  forgetAll(): void {
    rmSync(this.#journal, { force: true })
  }

  #tidy(): void {
    rmSync(this.#draft, { force: true })
    orNothing(() => rmdirSync(this.#folder))
  }
}
