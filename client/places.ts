/** The paths, `file:` URLs and globs by which a script names files on its own disk. */
import { stat } from 'node:fs/promises'
import { resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ManyhandsError } from '../shared/errors.ts'

export type Place = string | URL

/** A file, or a folder with the pattern that its files must match. */
export interface ResolvedPlace {
  path: string
  pattern?: string
  isGlob?: boolean
}

export function isPlace(place: unknown): boolean {
  return (typeof place === 'string' && place !== '') || place instanceof URL
}

export function checkPlaces(caller: string, places: Place[]): Place[] {
  if (places.length > 0 && places.every(isPlace)) return places
  throw new ManyhandsError('invalid-argument', `${caller}: give one or more paths or file: URLs.`)
}

export function placeError(caller: string, place: Place, why: string): ManyhandsError {
  return new ManyhandsError('invalid-argument', `${caller}: ${place} ${why}`)
}

export function pathOf(caller: string, place: Place): string {
  const text = String(place)
  if (text.startsWith('file:')) return fileURLToPath(text)
  if (!/^[a-z][a-z\d+.-]+:\/\//i.test(text)) return text
  throw placeError(caller, place, 'is not on this machine. Download it first, and name the copy.')
}

export async function resolvePlace(caller: string, place: Place): Promise<ResolvedPlace> {
  const written = pathOf(caller, place)
  const path = resolve(written)
  const kind = await stat(path).catch(() => undefined)
  if (kind?.isFile()) return { path }
  if (kind?.isDirectory()) return { path, pattern: '**' }
  if (kind)
    throw placeError(caller, place, 'is neither a file nor a folder. Save its contents to a file, and name that.')

  const steps = written.split(sep === '/' ? '/' : /[\\/]/)
  const firstPattern = await firstPatternIn(steps)
  if (firstPattern === steps.length)
    throw placeError(caller, place, `was not found at ${path}. A path is relative to the working folder.`)
  const folder = resolve([...steps.slice(0, firstPattern), '.'].join('/'))
  return { path: folder, pattern: steps.slice(firstPattern).join('/'), isGlob: true }
}

/** A folder that exists is not a pattern, whatever brackets its name may have. */
async function firstPatternIn(steps: string[]): Promise<number> {
  const { isDynamicPattern } = await import('tinyglobby')
  for (const [i, step] of steps.entries()) {
    const exists = (): Promise<unknown> => stat(steps.slice(0, i + 1).join('/')).catch(() => undefined)
    if (step && isDynamicPattern(step) && !(await exists())) return i
  }
  return steps.length
}
