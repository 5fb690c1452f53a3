import type * as Esbuild from 'esbuild'
import { ownRequire } from '../../interop/system/installed.ts'
import { firstLineOf, ManyhandsError } from '../../shared/errors.ts'

let started: Promise<typeof Esbuild> | undefined

/** esbuild, once its program, which is native, has been seen to run. */
export function esbuild(): Promise<typeof Esbuild> {
  started ??= start(ownRequire())
  return started
}

async function start(load: NodeJS.Require): Promise<typeof Esbuild> {
  try {
    const loaded: typeof Esbuild = load('esbuild')
    await loaded.transform('')
    return loaded
  } catch (cause) {
    const remedy = 'Run npm install on this machine, without --omit=optional.'
    const message = `esbuild, which compiles tasks, cannot run here (${firstLineOf(cause)}). ${remedy}`
    throw new ManyhandsError('invalid-task', message, { cause })
  }
}
