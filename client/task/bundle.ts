import { readFile } from 'node:fs/promises'
import { isBuiltin } from 'node:module'
import { extname, resolve } from 'node:path'
import type { BuildFailure, BuildOptions, Loader, Message, Plugin } from 'esbuild'
import { ManyhandsError } from '../../shared/errors.ts'
import { bareNames, restoreProbes } from './bare-names.ts'
import { BuildCache } from './build-cache.ts'
import { pureBuiltIns, standIn } from './built-ins.ts'
import type { CompiledTask, LocalFile } from './compiled.ts'
import { esbuild } from './esbuild.ts'
import { ENTRY, explain, unresolved } from './explain.ts'
import { importedFiles } from './imported-files.ts'
import { declareMeta, META, namedFiles } from './named-files.ts'
import { packageWasm } from './package-wasm.ts'
import { Project } from './project.ts'

export type Bundle = Pick<CompiledTask, 'code' | 'map' | 'files'>

/** What is to be bundled. `contents` passes the task to `__export`, and messages name the task as `label`. */
export interface Entry {
  contents: string
  folder: string
  label: string
}

const DEFINE = { global: 'globalThis', 'process.env.NODE_ENV': '"production"' }
/** What a bundle has at all times: Node's pure built-ins, and `Buffer`. */
export const WITH_BUILT_INS = {
  plugins: [pureBuiltIns, bareNames.plugin],
  inject: bareNames.inject,
  define: { 'import.meta': '{}', ...DEFINE, Buffer: bareNames.define.Buffer },
}

interface Built {
  code: string
  map: string
  exports: string[]
  /** The files that are in the bundle, and all that were read for it. */
  used: string[]
  sources: string[]
  /** The paths of the modules that have `import.meta`, by their URLs. */
  modules: Map<string, string>
  imported: LocalFile[]
}

const builds = new BuildCache<Built>()

/** Bundles code as a bundler would for a Web Worker, and finds the files that travel with it. */
export async function bundle(entry: Entry, options?: BuildOptions): Promise<Bundle & { exports: string[] }> {
  const project = new Project(entry.folder)
  const build = (): Promise<Built> => buildWithFiles(entry, project, options)
  const { code, map, exports, used, modules, imported } = await (options
    ? build()
    : builds.get(JSON.stringify(entry), build))
  const own = used.filter((path) => !project.packageOf(path))
  const files = [...imported, ...namedFiles(code, modules, project), ...(await packageWasm(code, used, project))]
  return { code: restoreProbes(code, !(await probesBuffer(own))), map, exports, files }
}

async function buildWithFiles(entry: Entry, project: Project, options: BuildOptions | undefined): Promise<Built> {
  const modules = new Map<string, string>()
  const imported = new Map<string, LocalFile>()
  const absent = new Set<string>()
  const attempt = (): ReturnType<typeof buildOnce> =>
    buildOnce(entry, {
      inject: bareNames.inject,
      plugins: [
        pureBuiltIns,
        bareNames.plugin,
        standIns(absent),
        importedFiles(project, imported),
        moduleUrls(project, modules),
      ],
      define: { 'import.meta': META, ...DEFINE, ...bareNames.define },
      loader: { '.geojson': 'json' },
      ...options,
    })
  // Only the bundler knows which imports are missing and matter: it passes over one inside `try`, or mapped away.
  const built = await attempt()
    .catch((failure: BuildFailure) => {
      const excusable = (failure.errors ?? []).filter((error) => mayBeUnused(error, project))
      for (const error of excusable)
        absent.add(importKey(resolve(project.folder, error.location?.file ?? ''), unresolved(error)))
      if (excusable.length === 0) throw failure
      return attempt()
    })
    .catch((failure) => refuse(failure, entry))
  const onDisk = (inputs: string[]): string[] =>
    inputs
      .filter((input) => !/^[\w-]{2,}:|^\(disabled\)/.test(input) && !input.endsWith(ENTRY))
      .map((input) => resolve(project.folder, input))
  const sources = [...onDisk(built.read), ...Array.from(imported.values(), ({ path }) => path)]
  return {
    ...built,
    used: onDisk(built.inputs),
    sources,
    modules,
    imported: built.inputs.flatMap((input) => imported.get(input) ?? []),
  }
}

/** Bundles code that has no files. With no options, the result is what the first edition made of it. */
export async function bundleAlone(entry: Entry, options?: BuildOptions): Promise<Bundle> {
  const own = { define: { 'import.meta': '{}', ...DEFINE }, loader: { '.wasm': 'binary' } } as const
  const { code, map } = await buildOnce(entry, { ...own, ...options }).catch((failure) => refuse(failure, entry))
  return { code, map, files: [] }
}

async function buildOnce(
  { contents, folder }: Entry,
  options: BuildOptions,
): Promise<{ code: string; map: string; inputs: string[]; read: string[]; exports: string[] }> {
  const { outputFiles, metafile } = await (await esbuild()).build({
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
    minifyWhitespace: true,
    sourcemap: 'external',
    sourcesContent: false,
    logLevel: 'silent',
    ...options,
    metafile: true,
    write: false,
  })
  const output = (ending: string): string => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? ''
  const map = JSON.parse(output('.js.map'))
  map.sources = map.sources.map((source: string) =>
    source.startsWith('node:') ? source : resolve(folder, decodeURI(source)),
  )
  const { inputs = {}, exports = [] } = metafile.outputs['task.js'] ?? {}
  const used = Object.entries(inputs).flatMap(([input, { bytesInOutput }]) => (bytesInOutput > 0 ? input : []))
  return { code: output('.js'), map: JSON.stringify(map), inputs: used, read: Object.keys(metafile.inputs), exports }
}

/** A task's own code is told the truth, which is that `Buffer` works. */
async function probesBuffer(paths: string[]): Promise<boolean> {
  return (await Promise.all(paths.map((path) => readFile(path, 'utf8')))).some((text) => /typeof Buffer\b/.test(text))
}

function refuse(cause: unknown, { folder, label }: Entry): never {
  const [first] = (cause as BuildFailure).errors ?? []
  throw first ? new ManyhandsError('invalid-task', explain(first, folder, label), { cause }) : cause
}

/**
 * Whether a missing import may well stand behind a check of the runtime: any of Node's in a package, and elsewhere one
 * that is made by a call. The task's own `import … from 'node:fs'` is a mistake, and best told at once.
 */
function mayBeUnused(error: Message, project: Project): boolean {
  const specifier = unresolved(error)
  if (!specifier || !error.location) return false
  const { file, lineText, column } = error.location
  const inPackage = project.packageOf(resolve(project.folder, file)) !== undefined
  const isCall =
    Buffer.from(lineText)
      .toString('utf8', 0, column)
      .search(/(^|[(]|\*\/)\s*$/) >= 0 && column > 0
  return isBuiltin(specifier) ? inPackage || isCall : inPackage && isCall
}

function importKey(importer: string, specifier: string | undefined): string {
  return `${importer}\0${specifier}`
}

function standIns(absent: Set<string>): Plugin {
  return {
    name: 'stand-ins',
    setup(bundler) {
      if (absent.size === 0) return
      bundler.onResolve({ filter: /./ }, ({ importer, path }) =>
        absent.has(importKey(importer, path)) ? { path, namespace: 'absent' } : undefined,
      )
      bundler.onLoad({ filter: /./, namespace: 'absent' }, ({ path }) => ({ contents: standIn(path) }))
    },
  }
}

/** Gives each module that has `import.meta` its own, on its first line so that the others keep their numbers. */
function moduleUrls(project: Project, modules: Map<string, string>): Plugin {
  return {
    name: 'module-urls',
    setup(bundler) {
      bundler.onLoad({ filter: /\.([cm]?[jt]s|[jt]sx)$/, namespace: 'file' }, async ({ path, with: { type } }) => {
        const source = await readFile(path, 'utf8')
        if (type || !/\bimport\s*\.\s*meta\b/.test(source)) return undefined
        const url = project.urlOf(path)
        modules.set(url, path)
        const loader = extname(path).replace(/^\.[cm]?/, '') as Loader
        return { contents: declareMeta(url) + source.replace(/^\ufeff?#!/, '//'), loader }
      })
    },
  }
}
