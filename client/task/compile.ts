import { ManyhandsError } from '../../shared/errors.ts'
import type { TaskFile } from '../../shared/manifest.ts'

/** One of a task's files, on the submitter's disk. */
export interface LocalFile extends Pick<TaskFile, 'name' | 'preload' | 'anywhere'> {
  path: string
}

export interface CompiledTask {
  name: string
  /** An expression whose value is a promise of the task's function. */
  code: string
  /** A source map from `code` to the user's files. */
  map: string
  /** Those that the code imports or names, and its packages' WebAssembly. */
  files: LocalFile[]
  /** The least edition that can run it, where its code shows that. */
  edition?: number | undefined
  /** Compiles it as the first edition did, where that may differ. */
  asFirstEdition?: () => Promise<CompiledTask>
}

/** A task that came as text, from someone who has no business with this machine's files. */
export class TaskSource {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }
}

/** Turns a function, or the path or URL of a module, into code that runs in any sandbox. Each tool loads on first use. */
export async function compileTask(task: unknown): Promise<CompiledTask> {
  if (typeof task === 'function') return (await import('./inline.ts')).compileFunction(task as () => unknown)
  if (task instanceof TaskSource) return (await import('./module.ts')).compileSource(task.text)
  if (typeof task === 'string' || task instanceof URL) return (await import('./module.ts')).compileModule(task)
  throw new ManyhandsError('invalid-task', `A task is a function, or the path or URL of a module, not ${typeof task}.`)
}
