import { createRequire } from 'node:module'
import { ManyhandsError } from '../shared/errors.ts'

/** Loads the client of an outside system, which only those who use that system install. */
export function optional<Module>(name: string, purpose: string): Module {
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
