import { ManyhandsError } from '../../shared/errors.ts'
import type { CompiledTask, CompileOptions } from './compiled.ts'
import { findFile, type Language, languageOf } from './task-file.ts'

/** A task that came as text, from someone who has no business with this machine's files. A program's is base64. */
export class TaskSource {
  readonly text: string
  readonly language: Language

  constructor(text: string, language: Language = languageOfText(text)) {
    this.text = text
    this.language = language
  }
}

function languageOfText(text: string): Language {
  if (/^AGFzb[\w+/=\s]+$/.test(text)) return 'wasm'
  return /^(async +)?def +task *\(/m.test(text) && !/^export\b/m.test(text) ? 'python' : 'javascript'
}

/** Turns a task of any kind into JavaScript and files, which run in any sandbox. Each tool loads on first use. */
export async function compileTask(task: unknown, options: CompileOptions): Promise<CompiledTask> {
  if (typeof task === 'function') {
    checkOptionsFit('javascript', options)
    return (await import('./inline.ts')).compileFunction(task as () => unknown)
  }
  if (typeof task !== 'string' && !(task instanceof URL) && !(task instanceof TaskSource))
    throw new ManyhandsError(
      'invalid-task',
      `A task is a function, or the path or URL of a module, not ${typeof task}.`,
    )
  const given = task instanceof TaskSource ? task : await findFile(task)
  const language = typeof given === 'string' ? await languageOf(given) : given.language
  checkOptionsFit(language, options)
  if (language === 'python') return (await import('./python/compile.ts')).compilePython(given, options)
  if (language === 'wasm') return (await import('./wasi/compile.ts')).compileProgram(given, options)
  const { compileModule, compileSource } = await import('./module.ts')
  return typeof given === 'string' ? compileModule(given) : compileSource(given.text)
}

function checkOptionsFit(language: Language, { packages, args }: CompileOptions): void {
  if (packages?.length && language !== 'python')
    throw new ManyhandsError(
      'invalid-argument',
      'packages, and --package, are for a Python task. A module imports its own.',
    )
  if (args?.length && language !== 'wasm')
    throw new ManyhandsError(
      'invalid-argument',
      'args, and the arguments after --, are for a .wasm program. Give other tasks `shared`.',
    )
}
