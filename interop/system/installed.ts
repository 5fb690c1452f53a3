/** How the parts that run in Node find the package's own files, and the dependencies that they load late. */
import { createRequire } from 'node:module'
import { ManyhandsError } from '../../shared/errors.ts'

const BUNDLED =
  'manyhands cannot be bundled into another file, since it runs files of its own. Leave it external: with esbuild, --external:manyhands.'

// Bundled as a module, a dependency would fail next, with less to say: the bundle's `require` only throws.
if (typeof require === 'function') orExplain(() => require('node:module'))

let own: NodeJS.Require | undefined

/** @internal The package's types load this file, and must not need Node's. */
export function ownRequire(): NodeJS.Require {
  own ??= orExplain(() => {
    const made = createRequire(import.meta.url)
    made.resolve('#built/store.cjs')
    return made
  })
  return own
}

/** The path of a file that the build has made. */
export function builtFile(name: string): string {
  return ownRequire().resolve(`#built/${name}`)
}

function orExplain<T>(action: () => T): T {
  try {
    return action()
  } catch (cause) {
    throw new ManyhandsError('invalid-argument', BUNDLED, { cause })
  }
}
