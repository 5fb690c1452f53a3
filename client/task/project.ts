import { existsSync, readFileSync } from 'node:fs'
import { dirname, join, relative, sep } from 'node:path'
import { nameOfPath, urlOfFile } from '../../shared/manifest.ts'
import { isWithin } from '../local-files.ts'

/** Where a task's code lies: which files are its author's own, and what each is called inside the task. */
export class Project {
  /** The task's folder, which is the root of its URLs. */
  readonly folder: string
  readonly #packages = new Map<string, string | undefined>()

  constructor(folder: string) {
    this.folder = folder
  }

  /** It tells nothing of the folders above the task's: a URL cannot climb past its root, so those steps fall away. */
  urlOf(path: string): string {
    return new URL(urlOfFile(relative(this.folder, path).split(sep).join('/'))).href
  }

  nameOf(path: string): string {
    return nameOfPath(new URL(this.urlOf(path)).pathname)
  }

  /** The folder of the package that holds a file, unless the task itself lies in that. A linked package counts too. */
  packageOf(path: string): string | undefined {
    const root = this.#rootAbove(dirname(path))
    return root && !isWithin(root, join(this.folder, 'task')) ? root : undefined
  }

  #rootAbove(folder: string): string | undefined {
    const installed = /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(folder)?.[0]
    if (installed || folder === dirname(folder)) return installed
    if (!this.#packages.has(folder))
      this.#packages.set(folder, isNamedPackage(folder) ? folder : this.#rootAbove(dirname(folder)))
    return this.#packages.get(folder)
  }
}

/** A package.json without a name only sets the `type` of a folder within a package. */
function isNamedPackage(folder: string): boolean {
  const file = join(folder, 'package.json')
  return existsSync(file) && /"name"\s*:/.test(readFileSync(file, 'utf8'))
}
