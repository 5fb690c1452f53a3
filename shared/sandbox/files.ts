import { LIMITS } from '../limits.ts'
import { decodeManifest, type TaskFile } from '../manifest.ts'
import { Stopwatch } from '../time.ts'
import type { BlockPlace } from './contract.ts'
import type { EventLoop } from './event-loop.ts'
import type { Files } from './web/platform.ts'

/** A task's files, inside its realm. It asks the slot for each block when that is read, and keeps none. */
export class TaskFiles implements Files {
  /** The time in which some block was on its way. A slow link is not the task's fault. */
  readonly waiting = new Stopwatch()
  readonly #manifest: Uint8Array
  readonly #loop: EventLoop
  readonly #ask: (place: BlockPlace) => void
  readonly #preloaded = new Map<string, Uint8Array>()
  /** The first `LIMITS.blocksInFlight` of them have been asked for. */
  readonly #reads: (BlockPlace & { arrive(bytes: Uint8Array): void })[] = []
  #files: TaskFile[] | undefined
  #places: Map<TaskFile, number> | undefined

  constructor(manifest: Uint8Array, loop: EventLoop, ask: (place: BlockPlace) => void) {
    this.#manifest = manifest
    this.#loop = loop
    this.#ask = ask
  }

  list(): TaskFile[] {
    this.#files ??= decodeManifest(this.#manifest)
    return this.#files
  }

  async preload(): Promise<void> {
    const wanted = this.list().filter(({ name, preload }) => preload && !this.#preloaded.has(name))
    await Promise.all(wanted.map(async (file) => this.#preloaded.set(file.name, await this.read(file))))
  }

  preloaded(name: string): Uint8Array | undefined {
    return this.#preloaded.get(name)
  }

  async read(file: TaskFile): Promise<Uint8Array> {
    const preloaded = this.preloaded(file.name)
    if (preloaded) return preloaded.slice()
    const whole = new Uint8Array(file.bytes)
    const fill = async (_: string, block: number): Promise<void> =>
      whole.set(await this.readBlock(file, block), block * LIMITS.blockBytes)
    await Promise.all(file.blocks.map(fill))
    return whole
  }

  readBlock(file: TaskFile, block: number): Promise<Uint8Array> {
    this.#places ??= new Map(this.list().map((each, i) => [each, i]))
    const place = { file: this.#places.get(file) ?? -1, block }
    return new Promise((resolve) => {
      let arrived: Uint8Array
      const announce = this.#loop.expect(() => resolve(arrived))
      const arrive = (bytes: Uint8Array): void => {
        arrived = bytes
        announce()
      }
      this.waiting.start()
      if (this.#reads.push({ ...place, arrive }) <= LIMITS.blocksInFlight) this.#ask(place)
    })
  }

  deliver({ file, block }: BlockPlace, bytes: Uint8Array): void {
    const at = this.#reads.findIndex((read) => read.file === file && read.block === block)
    if (at < 0 || at >= LIMITS.blocksInFlight) return
    this.waiting.stop()
    const [read] = this.#reads.splice(at, 1)
    const next = this.#reads[LIMITS.blocksInFlight - 1]
    if (next) this.#ask({ file: next.file, block: next.block })
    read?.arrive(bytes)
  }
}
