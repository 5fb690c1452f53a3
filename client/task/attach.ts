/** Turns the `attach` option into files, each with the name by which a task fetches it. */
import { realpath, stat } from 'node:fs/promises'
import { basename, join, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { glob, isDynamicPattern } from 'tinyglobby'
import { ManyhandsError } from '../../shared/errors.ts'
import type { LocalFile } from './compiled.ts'

const LEFT_OUT = 'Hidden files, and links that lead out of the folder, are left out unless they are named.'

/** A file of a glob, or of the folder `.`, also answers to `alias`, unless another file claims that. */
type Found = LocalFile & { alias?: string | undefined }

export async function findAttached(places: readonly (string | URL)[]): Promise<LocalFile[]> {
  const found = (await Promise.all(places.map(findAt))).flat()
  const claims = new Map<string, Set<string>>()
  for (const { name, alias, path } of found)
    for (const each of alias ? [name, alias] : [name]) claims.set(each, (claims.get(each) ?? new Set()).add(path))
  return found.flatMap(({ alias, ...file }) =>
    alias && claims.get(alias)?.size === 1 ? [file, { ...file, name: alias }] : [file],
  )
}

async function findAt(place: string | URL): Promise<Found[]> {
  const text = String(place)
  if (/^[a-z][a-z\d+.-]+:\/\//i.test(text) && !text.startsWith('file:'))
    throw refusal(text, 'is not on this machine. Download it first, and attach the copy.')
  const written = text.startsWith('file:') ? fileURLToPath(text) : text
  const path = resolve(written)
  const kind = await stat(path).catch(() => undefined)
  if (kind?.isFile()) return [{ name: basename(path), path }]
  if (kind?.isDirectory()) return filesUnder(path, '**', text, /(^|[\\/])\.\.?[\\/]*$/.test(written))
  if (kind) throw refusal(text, 'is neither a file nor a folder. Save its contents to a file, and attach that.')

  const steps = written.split(sep === '/' ? '/' : /[\\/]/)
  const firstPattern = await firstPatternIn(steps)
  if (firstPattern === steps.length)
    throw refusal(text, `was not found at ${path}. A path is relative to the working folder.`)
  const folder = resolve([...steps.slice(0, firstPattern), '.'].join('/'))
  return filesUnder(folder, steps.slice(firstPattern).join('/'), text, true)
}

/** A folder that exists is not a pattern, whatever brackets its name may have. */
async function firstPatternIn(steps: string[]): Promise<number> {
  for (const [i, step] of steps.entries()) {
    const exists = (): Promise<unknown> => stat(steps.slice(0, i + 1).join('/')).catch(() => undefined)
    if (step && isDynamicPattern(step) && !(await exists())) return i
  }
  return steps.length
}

/** They are named from the folder down. With `aliased`, they also answer to their paths within it. */
async function filesUnder(folder: string, pattern: string, text: string, aliased: boolean): Promise<Found[]> {
  const root = await realpath(folder).catch(() => folder)
  const files: Found[] = []
  for (const match of (await glob(pattern, { cwd: root, expandDirectories: false })).sort()) {
    const path = await realpath(join(root, match))
    if (path.startsWith(join(root, sep)))
      files.push({ name: `${basename(folder)}/${match}`, path, alias: aliased ? match : undefined })
  }
  if (files.length === 0) throw refusal(text, `matches no file in ${folder}. ${LEFT_OUT}`)
  return files
}

function refusal(place: string, why: string): ManyhandsError {
  return new ManyhandsError('invalid-argument', `attach: ${place} ${why}`)
}
