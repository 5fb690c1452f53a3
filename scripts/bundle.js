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
    target: 'es2022',
    legalComments: 'none',
    // In sloppy code, a task could walk up the call stack through `caller`.
    banner: { js: '"use strict";' },
    ...options,
    write: false,
  })
  return outputFiles[0]?.text ?? ''
}
