import { createRequire } from 'node:module'
import { ManyhandsError } from '../shared/errors.ts'
import { ownRequire } from './system/installed.ts'

/** Loads an optional peer dependency. If it is missing, the error names `purpose` and gives the install command. */
export function requirePeerDependency<Module>(name: string, purpose: string): Module {
  return ownRequire()(resolvePeerDependency(name, purpose))
}

/** The path of its main file. */
export function resolvePeerDependency(name: string, purpose: string): string {
  // A linked or global manyhands does not see the packages of the project that runs it.
  for (const from of [ownRequire(), createRequire(`${process.cwd()}/`)]) {
    try {
      return from.resolve(name)
    } catch {
      // It may be in the next place.
    }
  }
  throw new ManyhandsError(
    'invalid-argument',
    `${purpose} needs a package that is not installed. Run: npm install ${name}`,
  )
}
