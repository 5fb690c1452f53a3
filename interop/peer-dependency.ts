import { createRequire } from 'node:module'
import { ManyhandsError } from '../shared/errors.ts'

/** Loads an optional peer dependency. If it is missing, the error names `purpose` and gives the install command. */
export function requirePeerDependency<Module>(name: string, purpose: string): Module {
  return createRequire(import.meta.url)(resolvePeerDependency(name, purpose))
}

/** The path of its main file. */
export function resolvePeerDependency(name: string, purpose: string): string {
  // A linked or global manyhands does not see the packages of the project that runs it.
  for (const from of [import.meta.url, `${process.cwd()}/`]) {
    try {
      return createRequire(from).resolve(name)
    } catch {
      // It may be in the next place.
    }
  }
  throw new ManyhandsError(
    'invalid-argument',
    `${purpose} needs a package that is not installed. Run: npm install ${name}`,
  )
}
