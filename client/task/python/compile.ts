import { basename, dirname, join } from 'node:path'
import { addSegment, GenMapping, toEncodedMap } from '@jridgewell/gen-mapping'
import { EDITION } from '../../../shared/protocol/editions.ts'
import type { CompiledTask, CompileOptions } from '../compiled.ts'
import { byRelativePaths, runnerCode } from '../runner/compile.ts'
import { findSources } from './imports.ts'
import { findPackages } from './packages.ts'
import { findPyodide, runtimeFiles } from './pyodide.ts'
import { FIRST_MAPPED_LINE, PYODIDE_FOLDER, type PythonSettings } from './settings.ts'

/** Makes a task of a Python module: the path of its file, or its text. */
export async function compilePython(given: string | { text: string }, options: CompileOptions): Promise<CompiledTask> {
  const pyodide = findPyodide()
  const folder = typeof given === 'string' ? dirname(given) : undefined
  const sources = typeof given === 'string' ? findSources(given) : new Map([['task.py', Buffer.from(given.text)]])
  const published = `https://cdn.jsdelivr.net/pyodide/v${pyodide.version}/full`
  const index = String(options.packageIndex ?? (process.env.MANYHANDS_PACKAGE_INDEX || published))
  const packages = await findPackages(options.packages ?? [], pyodide.lock, index)
  const [runtime, attached] = await Promise.all([
    runtimeFiles(pyodide),
    folder ? byRelativePaths(options.attach, [process.cwd(), folder]) : [],
  ])
  const settings: PythonSettings = {
    sources: Array.from(sources, ([name, bytes]) => [name, bytes.toString('base64')]),
    lock: {
      info: pyodide.lock.info,
      packages: Object.fromEntries(
        Array.from(packages, ([key, { entry }]) => [key, { ...entry, file_name: basename(entry.file_name) }]),
      ),
    },
    providers: Object.fromEntries(
      Object.values(pyodide.lock.packages).flatMap(({ name, imports }) => imports.map((module) => [module, name])),
    ),
  }
  const wheels = Array.from(packages.values(), ({ entry, path }) => ({
    name: PYODIDE_FOLDER + basename(entry.file_name),
    path,
  }))
  return {
    name: [...sources.keys()][0] as string,
    code: runnerCode('python-runner.js', settings),
    map: sourceMap(sources, folder ?? ''),
    files: [...runtime, ...wheels, ...attached],
    edition: EDITION,
  }
}

function sourceMap(sources: Map<string, Buffer>, folder: string): string {
  const map = new GenMapping()
  for (const [column, [name, bytes]] of [...sources].entries()) {
    const { length } = bytes.toString('latin1').split(/\r\n?|\n/)
    for (let line = 0; line < length; line++)
      addSegment(map, FIRST_MAPPED_LINE + line, column, join(folder, name), line, 0)
  }
  return JSON.stringify(toEncodedMap(map))
}
