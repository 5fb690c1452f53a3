/** Keeps what was built from files for as long as they stay as they are. Bundling a large library takes half a second. */
import { statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { LRUCache } from 'lru-cache'

/** File systems round their times, so a file that changed this shortly before a build could change again unnoticed. */
const SETTLED_MS = 2000
const SETTINGS = ['package.json', 'tsconfig.json', 'jsconfig.json']

export class BuildCache<T extends { sources: string[] }> {
  readonly #kept = new LRUCache<string, { built: T; watched: string[]; times: number[] }>({ max: 8 })

  async get(key: string, build: () => Promise<T>): Promise<T> {
    const kept = this.#kept.get(key)
    if (kept?.watched.every((path, i) => changedAtMs(path) === kept.times[i])) return kept.built
    const startedMs = Date.now()
    const built = await build()
    const watched = withSurroundings(built.sources)
    const times = watched.map(changedAtMs)
    if (times.every((time) => time < startedMs - SETTLED_MS)) this.#kept.set(key, { built, watched, times })
    return built
  }
}

/** What else decides how imports resolve: the other names in a source's folder, and the packages and settings above it. */
function withSurroundings(sources: string[]): string[] {
  const own = sources.map((source) => dirname(source))
  const above = new Set(own)
  for (const folder of above) above.add(dirname(folder))
  const beside = [...above].flatMap((folder) => ['node_modules', ...SETTINGS].map((name) => join(folder, name)))
  return [...new Set([...sources, ...own, ...beside])]
}

/** 0 for a file that is not there. Unlike the time of modification, no program can set this one. */
function changedAtMs(path: string): number {
  try {
    return statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? 0
  } catch {
    return 0
  }
}
