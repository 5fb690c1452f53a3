/** Imports of what is not code: a `.wasm` file, and Vite's `?url` and `?raw`. The file travels beside the bundle, as bytes. */
import { readFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import type { OnResolveArgs, Plugin } from 'esbuild'
import { IMPORTED_FILE, urlOfFile } from '../../shared/manifest.ts'
import type { LocalFile } from './compiled.ts'
import type { Project } from './project.ts'

type Form = 'url' | 'raw' | 'bytes' | 'required' | 'instance'

const quoted = JSON.stringify

/** Adds each file to `files`, by the path under which the bundler lists its stand-in. */
export function importedFiles(project: Project, files: Map<string, LocalFile>): Plugin {
  return {
    name: 'imported-files',
    setup(bundler) {
      bundler.onResolve({ filter: /(\.wasm|\?url|\?raw)$/ }, async (args) => {
        if (args.pluginData === project || args.with.type) return undefined
        const { kind, importer, resolveDir } = args
        const specifier = args.path.replace(/\?\w+$/, '')
        const { path, namespace } = await bundler.resolve(specifier, {
          kind,
          importer,
          resolveDir,
          pluginData: project,
        })
        // A package's `exports` may give a script for such a name.
        if (namespace !== 'file' || (specifier === args.path && !path.endsWith('.wasm'))) return undefined
        const [form, name] = [await formOf(args), project.nameOf(path)]
        const file = { name, path, preload: form !== 'url' }
        files.set(`${form}:${name}`, file)
        return { path: name, namespace: form, pluginData: file }
      })
      const sources: Record<Form, (file: LocalFile) => string | Promise<string>> = {
        url: ({ name }) => `export default ${quoted(urlOfFile(name))}`,
        raw: (file) => `export default new TextDecoder().decode(${bytesOf(file)})`,
        bytes: (file) => `export default ${bytesOf(file)}`,
        required: (file) => `module.exports = ${bytesOf(file)}`,
        instance: instanceOf,
      }
      for (const [namespace, source] of Object.entries(sources)) {
        bundler.onLoad({ filter: /./, namespace }, async ({ pluginData: file }) => ({
          contents: await source(file),
          resolveDir: dirname(file.path),
        }))
      }
    },
  }
}

function bytesOf({ name }: LocalFile): string {
  return `globalThis[Symbol.for(${quoted(IMPORTED_FILE)})](${quoted(name)})`
}

async function formOf({ path, kind, importer }: OnResolveArgs): Promise<Form> {
  if (!path.endsWith('.wasm')) return path.endsWith('?url') ? 'url' : 'raw'
  if (kind !== 'import-statement') return kind === 'require-call' ? 'required' : 'bytes'
  const source = await readFile(importer, 'utf8').catch(() => '')
  const byName = source.matchAll(/\b(?:import|export)\s*(?:\*[^'";]*?|\{[^}]*\})\s*from\s*['"]([^'"]+)['"]/g)
  return Array.from(byName).some(([, specifier]) => specifier === path) ? 'instance' : 'bytes'
}

/** WebAssembly as an ES module, which is what wasm-pack makes for bundlers: its imports are files beside it. */
async function instanceOf(file: LocalFile): Promise<string> {
  const module = await WebAssembly.compile(await readFile(file.path))
  const needs = [...new Set(WebAssembly.Module.imports(module).map((each) => each.module))]
  const bytes = `const bytes = ${bytesOf(file)}; export default bytes;`
  if (!needs.every((need) => need.startsWith('.'))) return bytes
  const names = WebAssembly.Module.exports(module).flatMap(({ name }) => (name === 'default' ? [] : quoted(name)))
  return [
    ...needs.map((need, i) => `import * as in${i} from ${quoted(need)};`),
    bytes,
    `const imports = { ${needs.map((need, i) => `${quoted(need)}: in${i}`)} };`,
    'const instance = new WebAssembly.Instance(new WebAssembly.Module(bytes), imports);',
    ...names.map((name, i) => `const out${i} = instance.exports[${name}]; export { out${i} as ${name} };`),
  ].join('\n')
}
