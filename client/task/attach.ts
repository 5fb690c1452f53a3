/** Turns the `attach` option into files, each with the name by which a task fetches it. */
import { realpath } from 'node:fs/promises'
import { basename, join, sep } from 'node:path'
import { glob } from 'tinyglobby'
import { type Place, placeError, resolvePlace } from '../places.ts'
import type { LocalFile } from './compiled.ts'

const LEFT_OUT = 'Hidden files, and links that lead out of the folder, are left out unless they are named.'

/** A file of a glob, or of the folder `.`, also answers to `alias`, unless another file claims that. */
type Found = LocalFile & { alias?: string | undefined }

export async function findAttached(places: readonly Place[]): Promise<LocalFile[]> {
  const found = (await Promise.all(places.map(findAt))).flat()
  const claims = new Map<string, Set<string>>()
  for (const { name, alias, path } of found)
    for (const each of alias ? [name, alias] : [name]) claims.set(each, (claims.get(each) ?? new Set()).add(path))
  return found.flatMap(({ alias, ...file }) =>
    alias && claims.get(alias)?.size === 1 ? [file, { ...file, name: alias }] : [file],
  )
}

async function findAt(place: Place): Promise<Found[]> {
  const { path, pattern, isGlob } = await resolvePlace('attach', place)
  if (pattern === undefined) return [{ name: basename(path), path }]
  return filesUnder(path, pattern, String(place), isGlob || /(^|[\\/])\.\.?[\\/]*$/.test(String(place)))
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
  if (files.length === 0) throw placeError('attach', text, `matches no file in ${folder}. ${LEFT_OUT}`)
  return files
}
