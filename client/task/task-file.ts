/** Finds a task's file, and tells its language. */
import { open, realpath, stat } from 'node:fs/promises'
import { extname, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ManyhandsError } from '../../shared/errors.ts'
import { HOW_TO_BUILD } from './wasi/checks.ts'

export type Language = 'javascript' | 'python' | 'wasm'

/** How ELF, Mach-O and Windows executables begin. */
const NATIVE = /^(7f454c46|c[ef]faedfe|cafebabe|4d5a..00)/
const SOURCE_FILES = ['.c', '.cc', '.cpp', '.cxx', '.rs', '.go', '.zig']

export async function findFile(location: string | URL): Promise<string> {
  const text = String(location)
  if (/^[a-z][a-z\d+.-]+:/i.test(text) && !text.startsWith('file:')) {
    throw new ManyhandsError('invalid-task', `A task's module must be a local file, not ${text}.`)
  }
  const path = text.startsWith('file:') ? fileURLToPath(text) : resolve(text)
  if ((await stat(path).catch(() => undefined))?.isFile()) return realpath(path)
  const remedy =
    "A path is relative to the working folder; new URL('./task.js', import.meta.url) is relative to the script."
  throw new ManyhandsError('invalid-task', `There is no task file at ${path}. ${remedy}`)
}

/** Throws for a program that is not built for WebAssembly. */
export async function languageOf(file: string): Promise<Language> {
  const handle = await open(file)
  const { buffer } = await handle.read(Buffer.alloc(4), 0, 4).finally(() => handle.close())
  const [start, extension] = [buffer.toString('hex'), extname(file).toLowerCase()]
  const unbuilt = NATIVE.test(start)
    ? "is a native executable, which volunteers' sandboxes cannot run"
    : SOURCE_FILES.includes(extension) && 'is source code'
  if (unbuilt) throw new ManyhandsError('invalid-task', `${file} ${unbuilt}. ${HOW_TO_BUILD}`)
  return extension === '.py' ? 'python' : extension === '.wasm' || start === '0061736d' ? 'wasm' : 'javascript'
}
