import type { TaskFile } from '../../shared/manifest.ts'
import type { Place } from '../places.ts'

/** One of a task's files, on the submitter's disk. */
export interface LocalFile extends Pick<TaskFile, 'name' | 'preload' | 'anywhere'> {
  path: string
}

/** The options that bear on what a task is compiled to. */
export interface CompileOptions {
  attach: Place[]
  packages?: Place[] | undefined
  packageIndex?: Place | undefined
  args?: (string | number)[] | undefined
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
