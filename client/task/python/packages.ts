/** Turns the `packages` option into files: local wheels, and downloads from Pyodide's distribution. */
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { basename } from 'node:path'
import pLimit from 'p-limit'
import { ManyhandsError, messageOf } from '../../../shared/errors.ts'
import { LIMITS } from '../../../shared/limits.ts'
import { type Place, pathOf, placeError, resolvePlace } from '../../places.ts'
import { cached } from './cache.ts'
import type { Lock, LockEntry } from './settings.ts'

export interface Package {
  entry: LockEntry
  path: string
}

const WHEEL = /^([\w.]+)-([^-]+)(?:-\d[^-]*)?-[^-]+-[^-]+-([^-]+)\.whl$/
const DOWNLOADS_AT_ONCE = 4
const DOWNLOAD_MS = 600_000

const normalised = (name: string): string => name.toLowerCase().replace(/[-_.]+/g, '-')
const sha256 = (bytes: Uint8Array): string => createHash('sha256').update(bytes).digest('hex')

/** By their normalised names. `index` is the folder, on a server or this disk, that has the lock file's packages. */
export async function findPackages(wanted: Place[], lock: Lock, index: string): Promise<Map<string, Package>> {
  const isWheel = (place: Place): boolean => place instanceof URL || /\.whl$|[/\\]/.test(place)
  const found = new Map(await Promise.all(wanted.filter(isWheel).map((place) => localWheel(place, lock))))
  const entries = new Map<string, LockEntry>()
  const names = new Set(wanted.flatMap((place) => (isWheel(place) ? [] : String(place))))
  for (const name of names) {
    const key = normalised(name)
    const entry = Object.hasOwn(lock.packages, key) ? lock.packages[key] : undefined
    if (found.has(key) || entries.has(key)) continue
    if (!entry) throw unknownPackage(name, lock)
    entries.set(key, entry)
    for (const dependency of entry.depends) names.add(dependency)
  }
  const limit = pLimit(DOWNLOADS_AT_ONCE)
  const get = async ([key, entry]: [string, LockEntry]): Promise<[string, Package]> => {
    const isWhole = (path: string): boolean => sha256(readFileSync(path)) === entry.sha256
    const make = (): Promise<Uint8Array> => limit(() => download(entry, index))
    return [key, { entry, path: await cached(`${entry.sha256}-${basename(entry.file_name)}`, make, isWhole) }]
  }
  const fetched = await Promise.all(Array.from(entries, get))
  return new Map([...found, ...fetched].sort(([a], [b]) => (a < b ? -1 : 1)))
}

async function localWheel(place: Place, { info }: Lock): Promise<[string, Package]> {
  const { path, pattern } = await resolvePlace('packages', place)
  const [, name, version = '', platform = ''] = (pattern === undefined && WHEEL.exec(basename(path))) || []
  if (!name)
    throw placeError('packages', place, 'is no wheel. Name each one, as in ./wheels/mine-1.0-py3-none-any.whl.')
  const { abi_version: abi } = info as { abi_version: string }
  if (
    platform !== 'any' &&
    !(platform.includes('wasm32') && (platform.includes(abi) || platform.startsWith('emscripten')))
  ) {
    const remedy = `Use a pure wheel (py3-none-any), Pyodide's own ${name} by its name, or one built by \`pyodide build\` for the ABI ${abi}.`
    throw placeError('packages', place, `is built for ${platform}, and cannot run in WebAssembly. ${remedy}`)
  }
  const entry = {
    name,
    version,
    file_name: basename(path),
    sha256: sha256(await readFile(path)),
    depends: [],
    imports: [],
    install_dir: 'site',
    package_type: 'package',
  }
  return [normalised(name), { entry, path }]
}

function unknownPackage(name: string, { packages }: Lock): ManyhandsError {
  const [bare = ''] = name.split(/[\s<>=!~[]/)
  const meant = Object.values(packages).find(
    (entry) => normalised(entry.name) === normalised(bare) || entry.imports.includes(bare),
  )
  const remedy = meant
    ? `Write ${meant.name}, which is version ${meant.version} there.`
    : `If it is pure Python, get its wheels with \`pip download --only-binary=:all: ${bare}\`, and give their paths.`
  return new ManyhandsError('invalid-argument', `packages: "${name}" is not in Pyodide's distribution. ${remedy}`)
}

async function download({ name, file_name: file, sha256: expected }: LockEntry, index: string): Promise<Uint8Array> {
  const address = `${index.replace(/\/+$/, '')}/${file}`
  const get = async (): Promise<Uint8Array> => {
    if (!/^https?:/.test(address)) return readFile(pathOf('packageIndex', address))
    const response = await fetch(address, { signal: AbortSignal.timeout(DOWNLOAD_MS) })
    if (!response.ok || !response.body) throw new Error(`status ${response.status}`)
    const chunks: Uint8Array[] = []
    let size = 0
    for await (const chunk of response.body as unknown as AsyncIterable<Uint8Array>) {
      size += chunk.length
      if (size > LIMITS.valueBytes) throw new Error('it is too large')
      chunks.push(chunk)
    }
    return Buffer.concat(chunks)
  }
  const shown = address.replace(/\/\/[^/]*@/, '//')
  const bytes = await get().catch((cause) => {
    const remedy = 'Check the connection, or give packageIndex (--package-index) a mirror, or give the path of a wheel.'
    throw new ManyhandsError(
      'unreachable',
      `Cannot download ${name} from ${shown} (${messageOf(cause.cause ?? cause).replace(address, shown)}). ${remedy}`,
      { cause },
    )
  })
  if (sha256(bytes) === expected) return bytes
  const remedy =
    "The index must hold this version of Pyodide's own files. To use another build, give the path of its wheel."
  throw new ManyhandsError(
    'invalid-argument',
    `${shown} does not have the SHA-256 that Pyodide's lock file gives. ${remedy}`,
  )
}
