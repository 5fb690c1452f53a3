import { basename, dirname } from 'node:path'
import type { BuildOptions, Plugin } from 'esbuild'
import { ManyhandsError } from '../../shared/errors.ts'
import { type Bundle, bundle, bundleAlone, type Entry, WITH_BUILT_INS } from './bundle.ts'
import type { CompiledTask } from './compiled.ts'
import { findFile } from './task-file.ts'

/** Bundles a JS or TS module with all that it imports. */
export async function compileModule(file: string): Promise<CompiledTask> {
  const entry = entryFor(file, (path) => `import task from ${path}; __export(task)`)
  const name = basename(file)
  return { name, ...(await bundle(entry)), asFirstEdition: async () => ({ name, ...(await bundleAlone(entry)) }) }
}

/** Compiles a function's or a module's text. It has no folder and may import only pure built-ins, so no file is read. */
export async function compileSource(text: string): Promise<CompiledTask> {
  const contents = /(^|[;}\n])\s*(export|import)\b(?!\s*\()/.test(text) ? text : `export default ${text}`
  const refusal = 'A submitted task cannot import anything but pure built-ins such as node:path. Bundle it first.'
  const noFiles: Plugin = {
    name: 'no-files',
    setup(bundler) {
      bundler.onResolve({ filter: /./ }, ({ namespace }) =>
        namespace === 'submitted' ? { errors: [{ text: refusal }] } : { path: 'task.ts', namespace: 'submitted' },
      )
      bundler.onLoad({ filter: /./ }, () => ({ contents, loader: 'ts' }))
    },
  }
  const entry = { contents: "import task from 'task'; __export(task)", folder: '/', label: 'The task' }
  const compile = async (options: BuildOptions): Promise<CompiledTask> => ({
    name: 'task',
    ...(await bundleAlone(entry, { ...options, plugins: [...(options.plugins ?? []), noFiles], tsconfigRaw: {} })),
  })
  return { ...(await compile(WITH_BUILT_INS)), asFirstEdition: () => compile({}) }
}

/** Bundles a module whose exports are a service. `methods` is empty if they come from a default export. */
export async function compileService(location: string | URL): Promise<Bundle & { methods: string[] }> {
  const file = await findFile(location)
  const service = await bundle(entryFor(file, (path) => `import * as service from ${path}; __export(service)`))
  const { exports } = await bundle(
    entryFor(file, () => ''),
    { stdin: undefined, entryPoints: [file] },
  )
  if (exports.length === 0)
    throw new ManyhandsError('invalid-task', `${file} exports nothing. Export the service's methods as functions.`)
  return { ...service, methods: exports.includes('default') ? [] : exports.filter((name) => !name.startsWith('_')) }
}

function entryFor(file: string, contents: (quotedPath: string) => string): Entry {
  return { contents: contents(JSON.stringify(`./${basename(file)}`)), folder: dirname(file), label: file }
}
