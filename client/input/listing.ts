/** Which files a list of folders, globs and files stands for, and what each is called. */
import type { Dirent } from 'node:fs'
import { lstat, readdir, realpath, stat } from 'node:fs/promises'
import { basename, dirname, join, relative, resolve, sep } from 'node:path'
import picomatch from 'picomatch'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { fileError, isWithin } from '../local-files.ts'
import { type Place, pathOf, placeError, type ResolvedPlace, resolvePlace } from '../places.ts'

/** Its path is `name` within `folder`. */
export interface ListedFile {
  folder: string
  name: string
}

/** Sorted by name. A file that two places give under one name is listed once. Nothing within `except` is listed. */
export async function listFiles(places: Place[], except?: string): Promise<ListedFile[]> {
  const listed: ListedFile[] = []
  const named = new Set<string>()
  for (const place of places) {
    const { path: folder, pattern } = await resolveFile(place)
    if (pattern === undefined) {
      named.add(folder)
      continue
    }
    const before = listed.length
    await walk(folder, pattern, except, (name) => {
      if (listed.push({ folder, name }) <= LIMITS.inputFiles) return
      throw new ManyhandsError('limit-exceeded', `files: there are over ${LIMITS.inputFiles}. Split them into jobs.`)
    })
    if (listed.length === before)
      throw placeError('files', place, `matches no file in ${folder}. Hidden files are left out unless they are named.`)
  }
  const order = (a: string, b: string): number => Number(a > b) - Number(a < b)
  return [...listed, ...nameFiles([...named])]
    .sort((a, b) => order(a.name, b.name) || order(a.folder, b.folder))
    .filter(({ folder, name }, i, all) => name !== all[i - 1]?.name || folder !== all[i - 1]?.folder)
}

/** A shell's `*` also gives links that lead nowhere. Each is an input that fails, and not a wrong argument. */
async function resolveFile(place: Place): Promise<ResolvedPlace> {
  try {
    return await resolvePlace('files', place)
  } catch (error) {
    const path = resolve(pathOf('files', place))
    if ((await lstat(path).catch(() => undefined))?.isSymbolicLink()) return { path }
    throw error
  }
}

/** Files keep their own names. If two have the same, as after a shell's expansion, all are named from their common folder. */
function nameFiles(paths: string[]): ListedFile[] {
  const own = paths.map((path) => ({ folder: dirname(path), name: basename(path) }))
  if (new Set(own.map(({ name }) => name)).size === own.length) return own
  let folder = own[0]?.folder as string
  for (const path of paths) while (!isWithin(folder, path) && folder !== dirname(folder)) folder = dirname(folder)
  if (!paths.every((path) => isWithin(folder, path))) return own
  return paths.map((path) => ({ folder, name: relative(folder, path).split(sep).join('/') }))
}

/**
 * Glob libraries pass over a broken link, and a folder that they cannot read, in silence. Here the first is listed, so
 * that it fails as an input, and the second is an error.
 */
async function walk(
  root: string,
  pattern: string,
  except: string | undefined,
  add: (name: string) => void,
): Promise<void> {
  const matches = picomatch(pattern)
  const namesHidden = /(^|[/{,(|])\./.test(pattern)
  const mostDepth = pattern.includes('**') ? Number.POSITIVE_INFINITY : pattern.split('/').length
  const visit = async (prefix: string, above: string[]): Promise<void> => {
    const folder = join(root, prefix)
    const fail = (error: unknown): Promise<never> => Promise.reject(fileError('read', folder, error))
    const real = await realpath(folder).catch(fail)
    // A link may lead back up the tree.
    if (above.includes(real) || (prefix && real === except)) return
    for (const entry of await readdir(folder, { withFileTypes: true }).catch(fail)) {
      if (entry.name.startsWith('.') && !namesHidden) continue
      const name = prefix + entry.name
      const kind: Pick<Dirent, 'isFile' | 'isDirectory'> | undefined = entry.isSymbolicLink()
        ? await stat(join(root, name)).catch(() => undefined)
        : entry
      if (kind?.isDirectory() && above.length + 1 < mostDepth) await visit(`${name}/`, [...above, real])
      else if ((kind?.isFile() ?? true) && (pattern === '**' || matches(name))) add(name)
    }
  }
  if (await stat(root).catch(() => undefined)) await visit('', [])
}
