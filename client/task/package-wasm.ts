/** Finds the WebAssembly that a bundle's packages load by themselves. */
import { readFile } from 'node:fs/promises'
import { basename, dirname, relative, sep } from 'node:path'
import { glob } from 'tinyglobby'
import type { LocalFile } from './compiled.ts'
import type { Project } from './project.ts'

/** As in `name + '.wasm'`, or in a template. */
const COMPUTED_NAME = /(\+\s*["'`]|\})([-_.][\w.-]*)?\.wasm["'`]/

/**
 * A file travels if it lies in a package of the bundle, and the bundle has its name. Where a package computes the name,
 * all of its WebAssembly goes to the master; a worker still fetches only what is loaded.
 */
export async function packageWasm(code: string, bundled: string[], project: Project): Promise<LocalFile[]> {
  if (!code.includes('.wasm')) return []
  const modulesOf = new Map<string, string[]>()
  for (const module of bundled) {
    const root = project.packageOf(module)
    if (root) modulesOf.set(root, [...(modulesOf.get(root) ?? []), module])
  }
  const found = Array.from(modulesOf, async ([root, modules]) => {
    const options = { cwd: root, absolute: true, followSymbolicLinks: false, ignore: ['**/node_modules'] }
    const all = (await glob('**/*.wasm', options)).sort()
    if (all.length === 0) return []
    const sources = await Promise.all(modules.map(async (path) => ({ path, text: await readFile(path, 'utf8') })))
    return [...new Set(all.map((path) => basename(path)))].flatMap((name): LocalFile[] => {
      const named = sources.find(({ text }) => text.includes(name))
      const loader = named ?? sources.find(({ text }) => COMPUTED_NAME.test(text))
      if (!loader && !code.includes(name)) return []
      // A package often has one file of a name for each of its builds. The others answer only to their own paths.
      const away = (path: string): number => (loader ? relative(dirname(loader.path), path).split(sep).length : 0)
      const paths = all.filter((path) => basename(path) === name)
      const nearest = Math.min(...paths.map(away))
      return paths.map((path) => {
        const anywhere = away(path) === nearest
        return {
          name: project.nameOf(path),
          path,
          anywhere,
          preload: anywhere && named && loadsSynchronously(named.text),
        }
      })
    })
  })
  return (await Promise.all(found)).flat()
}

function loadsSynchronously(source: string): boolean {
  return source.includes('XMLHttpRequest') && !/WebAssembly\.(instantiate|compile)/.test(source)
}
