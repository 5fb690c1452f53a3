import { readFile } from 'node:fs/promises'
import { basename, dirname } from 'node:path'
import { ManyhandsError } from '../../../shared/errors.ts'
import { EDITION } from '../../../shared/protocol/editions.ts'
import type { CompiledTask, CompileOptions } from '../compiled.ts'
import { byRelativePaths, runnerCode } from '../runner/compile.ts'
import { faultOfModule, faultOfStart } from './checks.ts'
import { PROGRAM_FILE, type ProgramSettings } from './settings.ts'

/** Makes a task of a WASI command: the path of its file, or its bytes as base64 text. */
export async function compileProgram(
  given: string | { text: string },
  { attach, args = [] }: CompileOptions,
): Promise<CompiledTask> {
  const path = typeof given === 'string' ? given : undefined
  const bytes = typeof given === 'string' ? await readFile(given) : Buffer.from(given.text, 'base64')
  // A module that this engine cannot compile may use features that the workers' have. They check it too.
  const fault = faultOfStart(bytes) ?? (await WebAssembly.compile(bytes).then(faultOfModule, () => undefined))
  if (fault) throw new ManyhandsError('invalid-task', `${path ?? 'The program'} ${fault}`)
  const name = basename(path ?? 'program.wasm')
  const settings: ProgramSettings = {
    name,
    args: args.map(String),
    base64: path ? undefined : bytes.toString('base64'),
  }
  const files = path
    ? [{ name: PROGRAM_FILE, path }, ...(await byRelativePaths(attach, [process.cwd(), dirname(path)]))]
    : []
  return { name, code: runnerCode('wasi-runner.js', settings), map: '', files, edition: EDITION }
}
