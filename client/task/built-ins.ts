/** Node's built-in modules in a bundle: the pure ones work, and the others fail only when they are used. */

import { readFile } from 'node:fs/promises'
import { isBuiltin } from 'node:module'
import { dirname, join, posix } from 'node:path'
import type { Plugin } from 'esbuild'
import { ownRequire } from '../../interop/system/installed.ts'
import { TASK_ORIGIN } from '../../shared/manifest.ts'
import { remedyForBuiltIn } from '../../shared/sandbox/remedies.ts'

const BASE64URL = `
  const { Buffer } = module.exports
  const { from, byteLength, isEncoding, prototype: { toString } } = Buffer
  const isUrl = (encoding) => String(encoding).toLowerCase() === 'base64url'
  const plain = (encoding) => (isUrl(encoding) ? 'base64' : encoding)
  Buffer.from = (value, encoding, length) => from(value, plain(encoding), length)
  Buffer.byteLength = (value, encoding) => byteLength(value, plain(encoding))
  Buffer.isEncoding = (encoding) => isEncoding(plain(encoding))
  Buffer.prototype.toString = function (encoding, start, end) {
    const text = toString.call(this, plain(encoding), start, end)
    return isUrl(encoding) ? text.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '') : text
  }
  Object.assign(module.exports, { atob, btoa })
  Object.defineProperty(module.exports, 'Blob', { get: () => Blob })`

const UTIL = `
  const { format, formatWithOptions, inspect, stripVTControlCharacters } = require('./inspect')
  Object.assign(module.exports, { format, formatWithOptions, inspect, stripVTControlCharacters })
  module.exports.isDeepStrictEqual = (a, b) => {
    try {
      return require('./assert.js').deepStrictEqual(a, b) ?? true
    } catch {
      return false
    }
  }`

// A module's URL is the task's own, and `fetch` takes the path that this gives for it.
const URL_PATHS = `
  module.exports.fileURLToPath = (url) => {
    const { protocol, origin, pathname } = new URL(url)
    if (protocol === 'file:' || origin === '${TASK_ORIGIN}') return decodeURIComponent(pathname)
    throw new TypeError('The URL must be of scheme file')
  }`

const WEB_STREAMS = `
  const { Readable } = module.exports
  Readable.fromWeb = (stream, options) => Readable.from(stream, { objectMode: false, ...options })
  Readable.toWeb = (stream) => ReadableStream.from(stream)`

/** They come from @jspm/core, which packs the browserify modules. The code beside a name adds what Node has and those lack. */
const PURE = new Map([
  ['buffer', BASE64URL],
  ['util', UTIL],
  ['url', URL_PATHS],
  ['stream', WEB_STREAMS],
  ...`assert assert/strict events path path/posix punycode querystring stream/promises string_decoder util/types`
    .split(/\s+/)
    .map((name): [string, string] => [name, '']),
])

export function isPure(specifier: string): boolean {
  return PURE.has(specifier.replace(/^node:/, ''))
}

function libraryFile(path: string): string {
  const { resolve } = ownRequire()
  // Node's own `inspect` and `format`. Those of browserify are ten years older, and show a Map as {}.
  if (path === 'inspect') return resolve('node-inspect-extracted')
  return join(dirname(resolve('@jspm/core/nodelibs/@empty')), 'browser', path)
}

/** Each file is known by its path within the library, so a bundle does not depend on where manyhands is installed. */
export const pureBuiltIns: Plugin = {
  name: 'pure-built-ins',
  setup(bundler) {
    bundler.onResolve({ filter: /^\./, namespace: 'node' }, ({ path, importer }) => ({
      path: posix.join(importer.endsWith('.js') ? posix.dirname(importer) : '', path),
      namespace: 'node',
    }))
    bundler.onResolve({ filter: new RegExp(`^(node:)?(${[...PURE.keys()].join('|')})$`) }, ({ path }) => ({
      path: path.replace(/^node:/, ''),
      namespace: 'node',
      sideEffects: false,
    }))
    bundler.onLoad({ filter: /./, namespace: 'node' }, async ({ path }) => {
      // As CommonJS, because `require('events')` must give the class itself.
      if (PURE.has(path)) return { contents: `module.exports = require('./${path}.js').default;${PURE.get(path)}` }
      return { contents: await readFile(libraryFile(path)) }
    })
  },
}

/**
 * The source of a module that stands for one that a task cannot have. Anything may be imported from it, or taken apart
 * further; calling any of that, or using it as a value, throws. The bundler copies a module's prototype, so the names
 * come from there.
 */
export function standIn(specifier: string): string {
  const quoted = JSON.stringify
  if (!isBuiltin(specifier)) {
    const message = `The task needs "${specifier}", which was not installed when it was bundled. Install it.`
    return `throw Object.assign(new Error(${quoted(message)}), { code: 'MODULE_NOT_FOUND' })`
  }
  return `
    const absent = (name) => {
      const fail = () => { throw new Error(name + ${quoted(` is not available in a task. ${remedyForBuiltIn(specifier)}`)}) }
      const get = (target, key) =>
        key === Symbol.toPrimitive ? fail
        : key === 'then' || key === '__esModule' ? undefined
        : typeof key === 'symbol' || key in target ? target[key]
        : absent(name + '.' + key)
      return new Proxy(function () { fail() }, { get })
    }
    const root = absent(${quoted(`node:${specifier.replace(/^node:/, '')}`)})
    module.exports = Object.setPrototypeOf(function () { root() }, root)`
}
