import { existsSync, renameSync } from 'node:fs'
import { extname } from 'node:path'
import { causeOf } from '../../client/local-files.ts'

const PAUSE_MS = 100

export interface Patience {
  ms: number
  /** Told why, once, before the waiting begins. */
  onRefusal?(cause: string): void
}

/**
 * Gives a finished draft its name. That is refused while Excel or a virus scanner has either file open, so it is tried
 * again. If the refusal lasts, the draft is kept under another name, and the sentence that says so is returned.
 */
export function renameOrKeep(draft: string, path: string, { ms, onRefusal }: Patience): string | undefined {
  for (let waitedMs = 0; ; waitedMs += PAUSE_MS) {
    try {
      return void renameSync(draft, path)
    } catch (error) {
      const isHopeless = ['ENAMETOOLONG', 'ENOENT'].includes((error as NodeJS.ErrnoException).code ?? '')
      if (isHopeless) throw error
      if (waitedMs >= ms)
        return `Cannot replace ${path}: ${causeOf(error)}. Its content is kept in ${keep(draft, path)}`
      if (waitedMs === 0) onRefusal?.(causeOf(error))
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PAUSE_MS)
    }
  }
}

/** Returns where the draft now is: beside `path`, or where it was. */
function keep(draft: string, path: string): string {
  const extension = extname(path)
  const nameAt = (n: number): string => `${path.slice(0, path.length - extension.length)}.kept-${n}${extension}`
  let n = 1
  while (existsSync(nameAt(n))) n++
  try {
    renameSync(draft, nameAt(n))
    return nameAt(n)
  } catch {
    return draft
  }
}
