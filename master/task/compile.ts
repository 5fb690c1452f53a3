import { ManyhandsError } from '../../shared/errors.ts'

export interface CompiledTask {
  name: string
  /** An expression whose value is a promise of the task's function. */
  code: string
  /** A source map from `code` to the user's files. */
  map: string
}

/** Turns a function, or the path or URL of a module, into code that runs in any sandbox. Each tool loads on first use. */
export async function compileTask(task: unknown): Promise<CompiledTask> {
  if (typeof task === 'function') return (await import('./inline.ts')).compileFunction(task as () => unknown)
  if (typeof task === 'string' || task instanceof URL) return (await import('./module.ts')).compileModule(task)
  throw new ManyhandsError('invalid-task', `A task is a function, or the path or URL of a module, not ${typeof task}.`)
}
