import { createRequire } from 'node:module'
import { ManyhandsError } from '../shared/errors.ts'

/** Loads an optional peer dependency. If it is missing, the error names `purpose` and gives the install command. */
export function requirePeerDependency<Module>(name: string, purpose: string): Module {
  // A linked or global manyhands does not see the packages of the project that runs it.
  for (const from of [import.meta.url, `${process.cwd()}/`]) {
    const require = createRequire(from)
    try {
      require.resolve(name)
    } catch {
      continue
    }
    return require(name)
  }
  throw new ManyhandsError(
    'invalid-argument',
    `${purpose} needs a package that is not installed. Run: npm install ${name}`,
  )
}
