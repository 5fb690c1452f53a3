/** What a slot and its sandbox say to each other. All of it survives JSON, except `body`. */
import type { TaskFile } from '../manifest.ts'
import type { LogLevel } from '../protocol/records.ts'
import type { Picture } from './preview.ts'

/** The file name under which a task's code runs, and so the name in its stack frames. */
export const TASK_FILE = 'manyhands-task'

/** Code that begins with this is an expression whose value is a `Runner`. */
export const RUNNER_MARK = '/*runner*/'

/**
 * Code that runs a task of another language. The outer call starts that language's runtime, which does not count
 * against the task's timeout. The inner one is the task's own top level, and gives its function.
 */
export type Runner = (host: RunnerHost) => Promise<() => Promise<unknown>>

/** What a realm gives a runner, besides the globals of any task. */
export interface RunnerHost {
  files: { list(): TaskFile[]; read(file: TaskFile): Promise<Uint8Array> }
  /** An error that fails an input with this code. */
  error(code: 'invalid-task' | 'invalid-value', message: string): Error
  /** Starts this input's random numbers over, for a runner that runs it again. */
  rewind(): void
  /** The runtime is broken. The runner is started afresh before the next input. */
  discard(): void
}

/** The name of the error with which adapter.ts hands work back. */
export const OUTDATED = 'manyhands: outdated worker'

/** What a master gives adapter.ts. */
export interface Adapted {
  code: string
  service: boolean
  /** The bundles of the web platform's parts, if the code names any of their globals. */
  parts: Partial<Record<string, string>>
  hasFiles: boolean
  /** The files that the code imports, as base64. */
  preloaded: [name: string, bytes: string][]
}

export interface Load {
  job: number
  /** The code gives a module of methods, and not a task. */
  service: boolean
  seed: string
  timeoutMs: number
  /** The task gets `navigator.gpu`. */
  gpu?: boolean | undefined
  range?: { start: number; step: number } | undefined
  /** `body` is the code, then the manifest of its files, then `shared`. The last two may be empty. */
  codeBytes: number
  manifestBytes: number
  body: Uint8Array
}

export interface Run {
  job: number
  start: number
  count: number
  /**
   * Announce every input, not only the first, and look for unhandled rejections after each. It costs a message an
   * input, and tells which one is to blame for a death or a rejection.
   */
  traced: boolean
  /** No input but the first starts after this long. */
  budgetMs: number
  /**
   * For a round of a pool. Its `shared` is the first `sharedBytes` of `body`; with 0, it is that of the last run, and
   * without, the job's own.
   */
  round?: { seed: string; sharedBytes?: number | undefined } | undefined
  /** For calls, the time by the machine's clock after which none but the first starts. */
  untilMs?: number | undefined
  /** The last `bytes` of `body` are a checkpoint of the input at `index`. */
  resumed?: { index: number; bytes: number } | undefined
  body: Uint8Array
}

/** The results of the first `count` inputs. */
export interface Output {
  count: number
  body: Uint8Array
  /** There are none, because one of the inputs left a rejection unhandled. A traced run tells which. */
  needsTracing?: boolean
  /**
   * The last input took this long by the wall clock, which is past its timeout. Its result begins at byte `lateAt`.
   * A realm cannot tell whether the machine slept meanwhile, so its slot decides.
   */
  lateMs?: number
  lateAt?: number
}

/** One block of one of a task's files, by their positions in the manifest. */
export interface BlockPlace {
  file: number
  block: number
}

export type Note =
  | ({ type: 'read' } & BlockPlace)
  | { type: 'started'; index: number }
  /** The result of a service's next call. It is not part of the run's output. */
  | { type: 'answer'; body: Uint8Array }
  | { type: 'progress'; fraction: number }
  | { type: 'preview'; picture: Picture }
  | { type: 'checkpoint'; index: number; body: Uint8Array }
  | { type: 'log'; index: number; level: LogLevel; text: string }

/**
 * Where one slot runs strangers' code, one batch at a time, each job in a realm of its own. Once the sandbox has
 * died or been killed, every call rejects with `crashed`.
 */
export interface Sandbox {
  /** Resolves once the sandbox has shown that it can run. */
  readonly ready: Promise<void>
  /** All the sandboxes of a worker die when one does. */
  readonly sharesFate: boolean
  /**
   * `rest` goes on the end of the body. It comes apart so that a large `shared` need not be copied for that.
   * It rejects with `no-node` if the task needs a GPU and there is none just now, which is no fault of an input.
   */
  load(load: Load, rest?: Uint8Array): Promise<void>
  run(run: Run): Promise<Output>
  /** Answers a `read` note. */
  deliver(job: number, place: BlockPlace, body: Uint8Array): void
  /** Aborts the signal of the call at `index`, if `job`, a service, is still running it. */
  interrupt(job: number, index: number): void
  unload(job: number): void
  kill(): Promise<void>
}

export type SandboxFactory = (onNote: (note: Note) => void) => Sandbox
