import type { Picture } from '../shared/sandbox/preview.ts'
/** The types of the job API. */

/** The second argument of a task. */
export interface TaskContext<Shared = unknown> {
  /** The position of this input. */
  readonly index: number
  /** The job's `shared` value. Treat it as read-only: later inputs on the same slot see the same copy. */
  readonly shared: Shared
  /** Reports how far this input has come, from 0 to 1. */
  progress(fraction: number): void
  /** Has the master keep `state`, so that this input can go on from there if its worker leaves. */
  checkpoint(state: unknown): void
  /** Shows RGBA pixels on the page of the volunteer who computes them. They go nowhere else. */
  preview(picture: Picture): void
  /** The state of the last checkpoint, if this input has run before. */
  // biome-ignore lint/suspicious/noExplicitAny: its type is whatever the task passes to `checkpoint`
  readonly resumed: any
}

/** A function that uses nothing from around it; or the path or URL of a module that exports one, a `.py` or a `.wasm` program. */
export type Task<Input, Output, Shared = unknown> = ((input: Input, ctx: TaskContext<Shared>) => Output) | string | URL

/** The result of a `.wasm` program's run. */
export interface ProgramResult {
  stdout: Uint8Array
  /** Those that it wrote, sorted by name. */
  files: { name: string; bytes: Uint8Array }[]
}

/** A path, a `file:` URL or a glob, or several. Paths are relative to the working folder. */
export type Attachments = string | URL | readonly (string | URL)[]

/** The options of `deploy`. */
export interface DeployOptions {
  /** Files, folders and globs that the service can `fetch` by name. */
  attach?: Attachments
}

/** The options of `map` and `run`. */
export interface MapOptions<Shared = unknown> {
  /** Submitting an id again resumes that job. Default: generated. */
  id?: string
  /** Shown to volunteers and on the dashboard. Default: the name of the task's function or file. */
  name?: string
  /** Data that every task reads as `ctx.shared`. It goes once to each worker. */
  shared?: Shared
  /** Files, folders and globs that the task can `fetch` by name. A worker gets only those that it reads. */
  attach?: Attachments
  /** For a Python task: paths of wheels, and names from Pyodide's distribution, which the script downloads once. */
  packages?: readonly (string | URL)[]
  /** A URL or folder to get those from. Default: `MANYHANDS_PACKAGE_INDEX`, or else Pyodide's published address. */
  packageIndex?: string | URL
  /** For a `.wasm` program: the arguments of every run, with `{}` for the input. Without one, the input goes last. */
  args?: readonly (string | number)[]
  /** Seeds `Math.random` and `crypto`, together with each input's index. Default: random, and kept with the job. */
  seed?: number | string
  /** For one input, from when it starts running. Default: 10 minutes. */
  timeoutMs?: number
  /** Further attempts for an input whose task throws. Default: 0. */
  retries?: number
  /** `'collect'` puts a `TaskError` in a failed input's place and goes on. Default: `'fail'`. */
  onError?: 'fail' | 'collect'
  /** How strangers' results are checked; see docs/guarantees.md. Default: `'none'`, or `'adaptive'` on an open master. */
  verify?: 'none' | 'adaptive' | { quorum: number; tolerance?: number }
  /** Each step up doubles the job's share of the workers. Default: 0. */
  priority?: number
  /** Runs only on workers of this kind, with all of these tags. `gpu` is for tabs that lend theirs, and gives `navigator.gpu`. */
  where?: { kind?: 'browser' | 'node'; tags?: string[]; gpu?: boolean }
  /** Aborting it cancels the job. */
  signal?: AbortSignal
}

/** The options of `pool`. */
export type PoolOptions<Shared = unknown> = Omit<MapOptions<Shared>, 'id'>

/** The options of a pool's `map`. */
export interface RoundOptions<Shared = unknown> {
  /** Stands in for the pool's `shared`, in this round. */
  shared?: Shared
  /** Aborting it stops this round alone. */
  signal?: AbortSignal
}

/** How far a job has come. */
export interface Progress {
  /** Inputs with a result, failures included. */
  done: number
  /** Inputs whose result is a `TaskError`. */
  failed: number
  /** Unknown until an iterable's last input has been pulled. */
  total?: number | undefined
  /** The sum of what running inputs have reported through `ctx.progress`. */
  partial: number
  /** Results a second, lately. */
  rate: number
  /** Connected workers that can run it. */
  workers: number
  /** Why it cannot go on just now, in words. */
  waiting?: string | undefined
}

/** A job, as `jobs()` lists it. Times are in milliseconds since 1970. */
export interface JobInfo extends Progress {
  id: string
  name: string
  state: 'running' | 'done' | 'failed' | 'cancelled'
  /** Results that were computed again because their volunteer was caught lying. */
  recalled: number
  /** The failure that ended it. */
  error?: { index: number; code: string; name: string; message: string; stack: string } | undefined
  createdAt: number
  endedAt?: number | undefined
}

/** A connected worker, as `workers()` lists it. */
export interface WorkerInfo {
  id: string
  name: string
  kind: 'browser' | 'node'
  transport: 'webrtc' | 'websocket' | 'memory' | 'local'
  slots: number
  /** Whether it lends its GPU. */
  gpu?: boolean | undefined
  tags: string[]
  weight: number
  location?: { latitude: number; longitude: number } | undefined
  /** `'token'` needs no checking, `'proven'` is spot-checked, and `'new'` is always checked under `'adaptive'`. */
  trust: 'token' | 'proven' | 'new'
  /** The measured round trip. */
  rttMs: number
  /** Its accepted results since it connected. */
  done: number
  /** Results a second, over the last ten seconds. */
  rate: number
  joinedAt: number
}

/** One line of a log. */
export interface LogLine {
  at: number
  level: 'debug' | 'info' | 'warn' | 'error'
  text: string
  /** What happened, on a line of the master's own: `'worker-joined'`, `'job-finished'` and so on. */
  event?: string | undefined
  /** The name of the worker that it came from, or is about. */
  worker?: string | undefined
  job?: string | undefined
  service?: string | undefined
  /** The input whose task printed it. */
  index?: number | undefined
}

/** Which lines `logs()` gives. */
export interface LogOptions {
  /** How many earlier lines to begin with. Default: 100. */
  last?: number
  /** Only the lines of this job. */
  job?: string
  /** Goes on with new lines as they are written. */
  follow?: boolean
  signal?: AbortSignal
}

/** The options of `lock` and `elect`. */
export interface LockOptions {
  /** How long the lock outlives a holder that has died. It is renewed by itself. Default: 10 s. */
  leaseMs?: number
  /** Aborting it ends the wait for the lock. */
  signal?: AbortSignal
}

/** One entry of the event log. */
export interface ClusterEvent {
  /** Rises with each event. `events({ from: seq + 1 })` goes on after it. */
  seq: number
  /** `'job-submitted'`, `'worker-left'` and so on; docs/coordination.md lists them. */
  type: string
  at: number
  text: string
  job?: string
  worker?: string
  service?: string
}
