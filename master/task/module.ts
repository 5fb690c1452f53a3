import { realpath, stat } from 'node:fs/promises'
import { isBuiltin } from 'node:module'
import { basename, dirname, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { type BuildFailure, type BuildOptions, build, type Message, type Plugin } from 'esbuild'
import { ManyhandsError } from '../../shared/errors.ts'
import { SANDBOX_OFFERS } from '../../shared/sandbox/failures.ts'
import type { CompiledTask } from './compile.ts'

const ENTRY = 'manyhands-entry'

/** Bundles a JS or TS module with all that it imports. */
export async function compileModule(location: string | URL): Promise<CompiledTask> {
  const file = await findFile(location)
  const contents = `import task from ${JSON.stringify(`./${basename(file)}`)}; __export(task)`
  return { name: basename(file), ...(await bundle(contents, dirname(file), file)) }
}

/** Compiles a function's or a module's text. It has no folder and every import is refused, so no file is read. */
export async function compileSource(text: string): Promise<CompiledTask> {
  const contents = /(^|[;}\n])\s*(export|import)\b(?!\s*\()/.test(text) ? text : `export default ${text}`
  const refusal = `A submitted task cannot import anything. Bundle it first. ${SANDBOX_OFFERS}`
  const plugin: Plugin = {
    name: 'no-files',
    setup(bundler) {
      bundler.onResolve({ filter: /./ }, ({ namespace }) =>
        namespace === 'submitted' ? { errors: [{ text: refusal }] } : { path: 'task.ts', namespace: 'submitted' },
      )
      bundler.onLoad({ filter: /./ }, () => ({ contents, loader: 'ts' }))
    },
  }
  return {
    name: 'task',
    ...(await bundle("import task from 'task'; __export(task)", '/', 'The task', {
      plugins: [plugin],
      tsconfigRaw: {},
    })),
  }
}

/** Bundles a module whose exports are a service. `methods` is empty if they come from a default export. */
export async function compileService(location: string | URL): Promise<{ code: string; methods: string[] }> {
  const file = await findFile(location)
  const contents = `import * as service from ${JSON.stringify(`./${basename(file)}`)}; __export(service)`
  const { code } = await bundle(contents, dirname(file), file)
  const listing = {
    bundle: true,
    write: false,
    metafile: true,
    format: 'esm',
    loader: { '.wasm': 'binary' },
    logLevel: 'silent',
  } as const
  const { metafile } = await build({ ...listing, entryPoints: [file] })
  const exports = Object.values(metafile.outputs).flatMap((output) => output.exports)
  if (exports.length === 0)
    throw new ManyhandsError('invalid-task', `${file} exports nothing. Export the service's methods as functions.`)
  return { code, methods: exports.includes('default') ? [] : exports.filter((name) => !name.startsWith('_')) }
}

async function findFile(location: string | URL): Promise<string> {
  const text = String(location)
  if (/^[a-z][a-z\d+.-]+:/i.test(text) && !text.startsWith('file:')) {
    throw new ManyhandsError('invalid-task', `A task's module must be a local file, not ${text}.`)
  }
  const path = text.startsWith('file:') ? fileURLToPath(text) : resolve(text)
  if ((await stat(path).catch(() => undefined))?.isFile()) return realpath(path)
  const remedy =
    "A path is relative to the working folder; new URL('./task.js', import.meta.url) is relative to the script."
  throw new ManyhandsError('invalid-task', `There is no task file at ${path}. ${remedy}`)
}

/** Bundles `contents`, which passes the task to `__export`. Messages name the task as `label`. */
export async function bundle(
  contents: string,
  folder: string,
  label: string,
  options?: BuildOptions,
): Promise<Omit<CompiledTask, 'name'>> {
  try {
    const { outputFiles } = await build({
      stdin: { contents, resolveDir: folder, sourcefile: ENTRY },
      // The code, and so the job's identity, does not depend on the working folder.
      absWorkingDir: folder,
      outfile: 'task.js',
      bundle: true,
      platform: 'browser',
      target: 'es2022',
      // A module inside an async function may use top-level await, which esbuild's own wrappers do not allow.
      format: 'esm',
      banner: { js: '(async () => { "use strict"; let __task; const __export = (task) => { __task = task }; {' },
      footer: { js: '} return __task })()' },
      define: { 'import.meta': '{}', global: 'globalThis', 'process.env.NODE_ENV': '"production"' },
      loader: { '.wasm': 'binary' },
      minifyWhitespace: true,
      sourcemap: 'external',
      sourcesContent: false,
      logLevel: 'silent',
      ...options,
      write: false,
    })
    const output = (ending: string): string => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? ''
    const map = JSON.parse(output('.js.map'))
    map.sources = map.sources.map((source: string) => resolve(folder, decodeURI(source)))
    return { code: output('.js'), map: JSON.stringify(map) }
  } catch (cause) {
    const [first] = (cause as BuildFailure).errors ?? []
    if (!first) throw cause
    throw new ManyhandsError('invalid-task', explain(first, folder, label), { cause })
  }
}

function explain({ text, location, pluginName }: Message, folder: string, label: string): string {
  if (pluginName) return text
  if (location?.file.endsWith(ENTRY) && /No matching export/.test(text)) {
    return `${label} has no default export. Write \`export default function (input, ctx) { … }\`.`
  }
  const place = location ? `${resolve(folder, location.file)}:${location.line}:${location.column + 1}` : label
  const missing = /^Could not resolve "(.+)"/.exec(text)?.[1]
  if (missing && isBuiltin(missing)) return `${place} imports "${missing}", which a task cannot use. ${SANDBOX_OFFERS}`
  if (missing) return `${place} imports "${missing}", which was not found. Install it, or correct the path.`
  return `Syntax error at ${place}: ${text}${location ? `\n  ${location.lineText.trim().slice(0, 200)}` : ''}`
}
