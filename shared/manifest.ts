/** A task's files, as the list that travels with it. The list is an asset, and so is each block of each file. */

/** Where a task seems to have been loaded from. No host can have this name. */
export const TASK_ORIGIN = 'https://task.invalid'

/** The key of the global function through which a bundle gets the bytes of a file that it imports. */
export const IMPORTED_FILE = 'manyhands.importedFile'

export interface TaskFile {
  /** Its path under `TASK_ORIGIN`, without the first slash. */
  name: string
  bytes: number
  /** The SHA-256 of each `LIMITS.blockBytes` of it. */
  blocks: string[]
  /** It is read before the task's code runs, which may then ask for it synchronously. */
  preload?: boolean | undefined
  /** It is a package's WebAssembly, and answers to its base name in any folder and on any host. */
  anywhere?: boolean | undefined
}

export function encodeManifest(files: TaskFile[]): Uint8Array {
  return files.length === 0 ? new Uint8Array(0) : new TextEncoder().encode(JSON.stringify(files))
}

export function decodeManifest(manifest: Uint8Array): TaskFile[] {
  return manifest.length === 0 ? [] : JSON.parse(new TextDecoder().decode(manifest))
}

export function urlOfFile(name: string): string {
  return `${TASK_ORIGIN}/${name.replace(/[%?#\\\s]/g, encodeURIComponent)}`
}

export function nameOfPath(pathname: string): string {
  try {
    return decodeURIComponent(pathname).slice(1)
  } catch {
    return pathname.slice(1)
  }
}
