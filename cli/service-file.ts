import { isBuiltin } from 'node:module'
import { basename, dirname, extname, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Plugin } from 'esbuild'
import { esbuild } from '../client/task/esbuild.ts'
import { ManyhandsError, messageOf } from '../shared/errors.ts'
import { methodsOf } from '../shared/services/names.ts'

const TYPESCRIPT = /\.[cm]?tsx?$/

/** Leaves packages where they are installed, so that native ones and their own files keep working. */
const packagesStay: Plugin = {
  name: 'packages-stay',
  setup(bundler) {
    bundler.onResolve({ filter: /^[^./#]/ }, async ({ path, pluginData, resolveDir, kind }) => {
      if (pluginData || kind === 'entry-point' || isBuiltin(path)) return undefined
      const found = await bundler.resolve(path, { resolveDir, kind, pluginData: true })
      // TypeScript behind an alias, or in a workspace, is the project's own.
      return found.errors.length > 0 || TYPESCRIPT.test(found.path)
        ? found
        : { path: kind === 'require-call' ? found.path : pathToFileURL(found.path).href, external: true }
    })
  },
}

/** Node 20 cannot import TypeScript, so that is compiled in memory. */
async function importFile(file: string): Promise<Record<string, unknown>> {
  const url = pathToFileURL(file).href
  if (!TYPESCRIPT.test(file)) return import(url)
  const places = { url, filename: file, dirname: dirname(file) }
  const { outputFiles } = await (await esbuild()).build({
    entryPoints: [file],
    bundle: true,
    write: false,
    platform: 'node',
    format: 'esm',
    // A bundler would prefer the `module` field and condition, whose files Node may be unable to load.
    mainFields: ['main'],
    conditions: ['node-addons', ...(Reflect.get(process.features, 'require_module') ? ['module-sync'] : [])],
    target: `node${process.versions.node}`,
    logLevel: 'silent',
    define: Object.fromEntries(
      Object.entries(places).map(([name, value]) => [`import.meta.${name}`, JSON.stringify(value)]),
    ),
    banner: { js: `const require = (await import('node:module')).createRequire(${JSON.stringify(url)});` },
    plugins: [packagesStay],
  })
  return import(`data:text/javascript,${encodeURIComponent(`${outputFiles[0]?.text}\n//# sourceURL=${url}`)}`)
}

function isClass(value: unknown): value is new () => object {
  return typeof value === 'function' && /^class\b/.test(`${value}`) && !(value.prototype instanceof Error)
}

function asService(value: unknown): object | undefined {
  const object = isClass(value) ? new value() : value
  const plainData = typeof object !== 'object' || !object || Symbol.iterator in object
  return plainData || methodsOf(object).size === 0 ? undefined : object
}

/**
 * The services in `file` or `Name=file`. Each exported object or class with methods is one, under its own name.
 * Exported functions, and a default export, make one named `Name`, or after the file: arith.ts gives Arith.
 */
export async function loadServices(argument: string): Promise<Record<string, object>> {
  const [, given, path = argument] = /^([^=/\\]+)=(.+)$/.exec(argument) ?? []
  const { default: main, ...named } = await importFile(resolve(path)).catch((cause) => {
    throw new ManyhandsError('invalid-argument', `Cannot load the service file ${path}: ${messageOf(cause)}`, { cause })
  })
  const name = given ?? basename(path, extname(path)).replace(/(?:^|[-_.])(.)/g, (_, letter) => letter.toUpperCase())
  const functions = Object.fromEntries(
    Object.entries(named).filter(([, value]) => typeof value === 'function' && !/^class\b/.test(`${value}`)),
  )
  const own = asService(main) ?? asService(functions)
  const others = Object.entries({ ...(typeof main === 'object' && !asService(main) ? main : {}), ...named })
  const services = [...others.map(([key, value]) => [key, asService(value)]), [name, own]].filter(
    ([, service]) => service,
  )
  if (services.length === 0)
    throw new ManyhandsError(
      'invalid-argument',
      `${path} exports no service. Export functions, or an object with methods.`,
    )
  return Object.fromEntries(given && !own && services.length === 1 ? [[given, services[0]?.[1]]] : services)
}
