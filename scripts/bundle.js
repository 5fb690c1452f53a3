import { readdirSync, readFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { buildSync } from 'esbuild'

/**
 * Bundles code that runs in a sandbox or a thread into one classic script.
 * @param {string} entry
 * @param {import('esbuild').BuildOptions} [options]
 * @returns {string}
 */
export function bundle(entry, options) {
  const { outputFiles } = buildSync({
    entryPoints: [entry],
    bundle: true,
    minifySyntax: true,
    minifyWhitespace: true,
    format: 'iife',
    target: ['es2022', 'safari16'],
    legalComments: 'none',
    // In sloppy code, a task could walk up the call stack through `caller`.
    banner: { js: '"use strict";' },
    ...options,
    write: false,
  })
  return outputFiles[0]?.text ?? ''
}

/**
 * Bundles a module into an expression whose value is its default export.
 * @param {string} entry
 * @returns {string}
 */
export function bundleExpression(entry) {
  return `(() => {${bundle(entry, { globalName: 'entry', minifyIdentifiers: true })}return entry.default})()`
}

/**
 * The parts of a task's web platform, by name: each file of that folder that has a default export.
 * @returns {Record<string, string>}
 */
export function bundleParts() {
  const folder = 'shared/sandbox/web'
  const isPart = (/** @type {string} */ file) => /^export default /m.test(readFileSync(join(folder, file), 'utf8'))
  const parts = readdirSync(folder).filter(isPart)
  return Object.fromEntries(parts.map((file) => [basename(file, '.ts'), bundleExpression(join(folder, file))]))
}
