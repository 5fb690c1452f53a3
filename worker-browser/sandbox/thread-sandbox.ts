import { type Remote, transfer, wrap } from 'comlink'
import { concat, NO_BYTES } from '../../shared/bytes.ts'
import { ManyhandsError, present } from '../../shared/errors.ts'
import type { BlockPlace, Load, Note, Output, Run, Sandbox } from '../../shared/sandbox/contract.ts'
import { mentionsWebGlobal, NEEDS_PARTS } from '../../shared/sandbox/web/parts.ts'
import { SandboxFrame } from './frame.ts'
import { GPU_LOST } from './notes.ts'
import type { PartSources, ThreadApi } from './thread.ts'

interface Thread {
  api: Remote<ThreadApi>
  stop(): void
}

let partSources: Promise<PartSources> | undefined

function downloadParts(): void {
  partSources ??= import('./part-sources.ts').then(
    (chunk) =>
      Object.fromEntries(Object.entries(chunk.default).map(([name, text]) => [name, new TextEncoder().encode(text)])),
    () => {
      partSources = undefined
      throw new ManyhandsError('crashed', 'its tab could not download the rest of the page, and needs reloading.')
    },
  )
  partSources.catch(() => {})
}

/** A sandbox of Web Workers behind Comlink: one for each loaded job, of which one runs at a time. */
export class ThreadSandbox implements Sandbox {
  readonly ready: Promise<void>
  readonly sharesFate = true
  readonly #frame = SandboxFrame.current
  readonly #onNote: (note: Note) => void
  readonly #onNoGpu: () => void
  readonly #threads = new Map<number, Thread>()
  /** Comlink's calls never settle once their thread is gone. */
  readonly #calls = new Set<(error: Error) => void>()
  /** Started before there is a job for it. */
  #spare: Thread | undefined
  #running: number | undefined
  #death: ManyhandsError | undefined

  /** `onNoGpu` is called when a task needs the GPU, and the browser gives none. */
  constructor(onNote: (note: Note) => void, onNoGpu: () => void) {
    this.#onNoGpu = onNoGpu
    this.#onNote = onNote
    this.#frame.mourners.add(this.#mourn)
    const spare = this.#start()
    this.#spare = spare
    this.ready = this.#call(() => spare.api.ready()).catch(() => {
      throw new ManyhandsError('crashed', 'This browser cannot start the sandbox that tasks run in.')
    })
    this.ready.catch(() => {})
  }

  async load(load: Load, rest: Uint8Array = NO_BYTES): Promise<void> {
    const body = concat([load.body, rest])
    const code = (): string => new TextDecoder().decode(load.body.subarray(0, load.codeBytes))
    if (!partSources && (load.service || load.gpu || mentionsWebGlobal(code()))) downloadParts()
    const thread = load.gpu ? this.#start(true) : (this.#spare ?? this.#start())
    if (thread === this.#spare) this.#spare = undefined
    this.#threads.set(load.job, thread)
    if (this.#death) thread.stop()
    if (load.gpu && !(await this.#call(() => thread.api.hasGpu()))) {
      this.#onNoGpu()
      throw new ManyhandsError('no-node', 'its tab has no GPU just now.')
    }
    const parts = await partSources
    return this.#call(() => thread.api.load(transfer({ ...load, body }, [body.buffer]), parts))
  }

  async run(run: Run): Promise<Output> {
    const thread = this.#threads.get(run.job)
    this.#running = run.job
    try {
      return await this.#call(() => present(thread).api.run(run))
    } finally {
      this.#running = undefined
      if (!this.#threads.has(run.job)) thread?.stop()
      if (!this.#death) this.#spare ??= this.#start()
    }
  }

  deliver(job: number, place: BlockPlace, body: Uint8Array): void {
    // The cache keeps the block, so the thread gets a copy.
    const copy = body.slice()
    this.#threads
      .get(job)
      ?.api.deliver(place, transfer(copy, [copy.buffer]))
      .catch(() => {})
  }

  interrupt(job: number, index: number): void {
    this.#threads
      .get(job)
      ?.api.interrupt(index)
      .catch(() => {})
  }

  unload(job: number): void {
    if (job !== this.#running) this.#threads.get(job)?.stop()
    this.#threads.delete(job)
  }

  async kill(): Promise<void> {
    this.#die('it was stopped')
  }

  #start(gpu = false): Thread {
    const { port, stop } = this.#frame.startThread(gpu)
    port.addEventListener('message', ({ data }) => data?.id === undefined && this.#hear(data))
    return { api: wrap<ThreadApi>(port), stop }
  }

  /** A slot runs a batch again after a first crash, and the next sandbox will have the parts, or a new device. */
  #hear(note: Note | { type: typeof NEEDS_PARTS | typeof GPU_LOST }): void {
    if (note.type === NEEDS_PARTS) {
      downloadParts()
      this.#die('it was started without the web platform')
    } else if (note.type === GPU_LOST) {
      this.#die('it lost its GPU device again and again. Give each call to the GPU less to do')
    } else {
      this.#onNote(note as Note)
    }
  }

  #call<T>(call: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#death) return reject(this.#death)
      this.#calls.add(reject)
      call()
        .then(resolve, () => this.#die('it ran out of memory, or broke JavaScript itself'))
        .finally(() => this.#calls.delete(reject))
    })
  }

  readonly #mourn = (): void => this.#die('the browser ended it, most likely for want of memory')

  #die(why: string): void {
    this.#death ??= new ManyhandsError('crashed', `its sandbox died (${why}).`)
    this.#frame.mourners.delete(this.#mourn)
    for (const thread of [this.#spare, ...this.#threads.values()]) thread?.stop()
    this.#threads.clear()
    for (const reject of this.#calls) reject(this.#death)
  }
}
