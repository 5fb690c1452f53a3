import { ManyhandsError } from '../../shared/errors.ts'
import type { CompiledTask } from './compiled.ts'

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
