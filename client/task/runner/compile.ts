/** What the adapters of other languages share: each makes a task from a runner, that runner's settings, and files. */

import { readFileSync } from 'node:fs'
import { relative, sep } from 'node:path'
import { builtFile } from '../../../interop/system/installed.ts'
import { RUNNER_MARK } from '../../../shared/sandbox/contract.ts'
import { isWithin } from '../../local-files.ts'
import type { Place } from '../../places.ts'
import { findAttached } from '../attach.ts'
import type { LocalFile } from '../compiled.ts'

/** `runner` is the name of a bundle whose default export takes `settings`, and gives a `Runner`. */
export function runnerCode(runner: string, settings: object): string {
  return `${RUNNER_MARK}(${readFileSync(builtFile(runner), 'utf8')})(${JSON.stringify(settings)})`
}

/** Further names for the attached files: a program opens one by its path from any of `folders`, as it would here. */
export async function byRelativePaths(attach: Place[], folders: string[]): Promise<LocalFile[]> {
  const attached = await findAttached(attach)
  const taken = new Set(attached.map(({ name }) => name))
  return folders.flatMap((folder) =>
    attached.flatMap(({ path }) => {
      const name = relative(folder, path).split(sep).join('/')
      return isWithin(folder, path) && !taken.has(name) && taken.add(name) ? { name, path } : []
    }),
  )
}
