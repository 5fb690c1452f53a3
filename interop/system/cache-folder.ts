import { homedir } from 'node:os'
import { join } from 'node:path'

/** Where this system keeps a user's caches, unless MANYHANDS_CACHE says otherwise. It throws for a user with no home. */
export function cachePath(name: string): string {
  const { MANYHANDS_CACHE, XDG_CACHE_HOME, LOCALAPPDATA } = process.env
  const usual = (): string =>
    process.platform === 'darwin' ? join(homedir(), 'Library/Caches') : (LOCALAPPDATA ?? join(homedir(), '.cache'))
  return join(MANYHANDS_CACHE || join(XDG_CACHE_HOME || usual(), 'manyhands'), name)
}
