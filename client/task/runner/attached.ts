import { MiB } from '../../../shared/limits.ts'
import type { TaskFile } from '../../../shared/manifest.ts'
import type { RunnerHost } from '../../../shared/sandbox/contract.ts'

/** Where a runner's own files lie among the task's. */
export const RUNNER_FOLDER = '.manyhands/'

/** Up to this much in all, they are fetched before the task starts. */
const EAGER_BYTES = 16 * MiB
/** What is kept from one input to the next. */
const KEPT_BYTES = 256 * MiB

/** Files with the same content share one copy. */
const keyOf = ({ blocks }: TaskFile): string => blocks.join()

/**
 * A task's attached files, for a language that reads them synchronously. A file can only be fetched asynchronously, so
 * a run that reads one which has not arrived is abandoned, and run again once it has.
 */
export class AttachedFiles {
  readonly list: TaskFile[]
  readonly #host: RunnerHost
  /** The least recently used first. */
  readonly #kept = new Map<string, Uint8Array>()
  readonly #keys: Map<TaskFile, string>
  #keptBytes = 0
  #missing: TaskFile | undefined

  static async open(host: RunnerHost): Promise<AttachedFiles> {
    const files = new AttachedFiles(host)
    const distinct = new Map(files.list.map((file) => [keyOf(file), file.bytes]))
    if ([...distinct.values()].reduce((sum, bytes) => sum + bytes, 0) <= EAGER_BYTES) await files.#fetch(files.list)
    return files
  }

  private constructor(host: RunnerHost) {
    this.#host = host
    this.list = host.files.list().filter(({ name }) => !name.startsWith(RUNNER_FOLDER))
    this.#keys = new Map(this.list.map((file) => [file, keyOf(file)]))
  }

  /** The bytes must be left unchanged. If there are none yet, the run should stop as soon as it can. */
  bytesOf(file: TaskFile): Uint8Array | undefined {
    const key = this.#keys.get(file) as string
    const bytes = this.#kept.get(key)
    if (bytes && this.#kept.delete(key)) this.#kept.set(key, bytes)
    else this.#missing ??= file
    return bytes
  }

  /** Calls `run` until it has had every file that it reads. With none attached, it adds no promise. */
  during<T>(run: () => T | Promise<T>): T | Promise<T> {
    return this.list.length === 0 ? run() : this.#repeat(run)
  }

  async #repeat<T>(run: () => T | Promise<T>): Promise<T> {
    for (const [key, { length }] of this.#kept) {
      if (this.#keptBytes <= KEPT_BYTES || this.#kept.size === 1) break
      this.#kept.delete(key)
      this.#keptBytes -= length
    }
    for (let misses = 0; ; misses++) {
      const [outcome] = await Promise.allSettled([(async () => run())()])
      const missing = this.#missing
      this.#missing = undefined
      if (!missing) return outcome.status === 'fulfilled' ? outcome.value : Promise.reject(outcome.reason)
      // A run that goes through a folder would otherwise start over for each file in it.
      const at = this.list.indexOf(missing)
      const wanted = [missing]
      let room = 4 * EAGER_BYTES
      for (const file of this.list.slice(at + 1, at + 2 ** Math.max(0, misses - 1))) {
        room -= file.bytes
        if (room >= 0) wanted.push(file)
      }
      await this.#fetch(wanted)
      this.#host.rewind()
    }
  }

  async #fetch(files: TaskFile[]): Promise<void> {
    const wanted = new Map(files.map((file) => [keyOf(file), file]))
    const fetch = async ([key, file]: [string, TaskFile]): Promise<void> => {
      if (this.#kept.has(key)) return
      this.#kept.set(key, await this.#host.files.read(file))
      this.#keptBytes += file.bytes
    }
    await Promise.all(Array.from(wanted, fetch))
  }
}
