import { RUNNER_FOLDER } from '../runner/attached.ts'

/** Where Pyodide and the packages lie among the task's files. */
export const PYODIDE_FOLDER = `${RUNNER_FOLDER}pyodide/`

/**
 * A task's source map takes this line of its code, and those after it, for the lines of the Python files, and each
 * column for one of those files. A master then maps a Python frame as it would any other.
 */
export const FIRST_MAPPED_LINE = 10_000

/** A package, as Pyodide's lock file has it. */
export interface LockEntry {
  name: string
  file_name: string
  sha256: string
  depends: string[]
  imports: string[]
  install_dir: string
  package_type: string
  version: string
}

export interface Lock {
  info: object
  packages: Record<string, LockEntry>
}

/** What compile.ts tells runner.ts. */
export interface PythonSettings {
  /** The task's file, and then the modules that it imports, as base64. */
  sources: [name: string, bytes: string][]
  /** The packages to install, and no others. */
  lock: Lock
  /** The package of Pyodide's distribution that has each module. */
  providers: Record<string, string>
}
