/** `import.meta` in a bundle, and the files that code names with `new URL('…', import.meta.url)` or `import.meta.resolve('…')`. */
import { realpathSync, statSync } from 'node:fs'
import { createRequire, isBuiltin } from 'node:module'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { parseExpressionAt } from 'acorn'
import { nameOfPath } from '../../shared/manifest.ts'
import { isWithin } from '../local-files.ts'
import type { LocalFile } from './compiled.ts'
import type { Project } from './project.ts'

/** What `import.meta` becomes. It is as long, so that nothing in an inline task changes its place. */
export const META = '__moduleUrl'

const DECLARATION = new RegExp(`\\b(${META}\\d*) ?= ?\\{url: ?"([^"]+)"`, 'g')
const STRING = /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`(?:[^`\\$]|\\.)*`/.source
const NAMINGS = [
  `\\bnew URL\\(\\s*(?<literal>${STRING})\\s*,\\s*(?<variable>${META}\\d*)\\s*\\.url\\b`,
  `\\b(?<variable>${META}\\d*)\\s*\\.resolve\\(\\s*(?<literal>${STRING})\\s*\\)`,
].map((pattern) => new RegExp(pattern, 'g'))

export function declareMeta(url: string): string {
  return `var ${META}={url:${JSON.stringify(url)},resolve(path){return new URL(path,this.url).href}};`
}

/**
 * Reads the finished code, in which comments and unused modules are no more. `modules` has the path of each module that
 * has been given `declareMeta`, by its URL.
 */
export function namedFiles(code: string, modules: Map<string, string>, project: Project): LocalFile[] {
  if (modules.size === 0) return []
  const urls = new Map(Array.from(code.matchAll(DECLARATION), ([, variable, url]) => [variable, url]))
  return NAMINGS.flatMap((naming) => [...code.matchAll(naming)]).flatMap(
    ({ groups: { literal = '', variable } = {} }) => {
      const base = urls.get(variable) ?? ''
      const [module, specifier] = [modules.get(base), stringOf(literal)]
      if (!module || /^([a-z][a-z\d+.-]*:|\/)/i.test(specifier)) return []
      const path = fileBeside(module, specifier) ?? fileOfPackage(module, specifier)
      return path && mayName(project, module, path)
        ? [{ name: nameOfPath(new URL(specifier, base).pathname), path }]
        : []
    },
  )
}

/** A package may name its own files and other packages' WebAssembly, and nothing of its user's. */
function mayName(project: Project, module: string, path: string): boolean {
  const owner = project.packageOf(module)
  return !owner || isWithin(owner, path) || (path.endsWith('.wasm') && project.packageOf(path) !== undefined)
}

function stringOf(literal: string): string {
  const node = parseExpressionAt(literal, 0, { ecmaVersion: 'latest' })
  return String(node.type === 'TemplateLiteral' ? node.quasis[0]?.value.cooked : Reflect.get(node, 'value'))
}

function existing(path: () => string): string | undefined {
  try {
    return statSync(path()).isFile() ? realpathSync(path()) : undefined
  } catch {
    return undefined
  }
}

function fileBeside(module: string, specifier: string): string | undefined {
  return existing(() => fileURLToPath(new URL(specifier, pathToFileURL(module))))
}

/** As Vite and webpack allow: `new URL('some-package/model.wasm', import.meta.url)`. */
function fileOfPackage(module: string, specifier: string): string | undefined {
  if (specifier.startsWith('.') || !specifier.includes('/') || isBuiltin(specifier)) return undefined
  const { resolve } = createRequire(module)
  // A package's `exports` may leave the file out.
  const unexported = (resolve.paths(specifier) ?? []).map((folder) => () => join(folder, specifier))
  return [() => resolve(specifier), ...unexported].map(existing).find(Boolean)
}
