/** The submitter's copy of Pyodide, made ready to travel as a task's files. */

import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { Worker } from 'node:worker_threads'
import { resolvePeerDependency } from '../../../interop/peer-dependency.ts'
import { builtFile } from '../../../interop/system/installed.ts'
import type { LocalFile } from '../compiled.ts'
import { esbuild } from '../esbuild.ts'
import { cached } from './cache.ts'
import { type Lock, PYODIDE_FOLDER } from './settings.ts'

export interface Pyodide {
  folder: string
  version: string
  lock: Lock
}

/** It runs on a thread, since it keeps one busy for seconds. */
const PRECOMPILE = `
  const { parentPort, workerData: { folder, harness, precompile } } = require('node:worker_threads')
  require(folder + '/pyodide.js').loadPyodide({ indexURL: folder, env: { PYTHONHASHSEED: '0' } }).then((python) => {
    python.runPython(precompile)
    parentPort.postMessage(python.globals.get('precompiled')(harness).toJs())
  })`

export function findPyodide(): Pyodide {
  const folder = dirname(resolvePeerDependency('pyodide', 'A Python task'))
  const read = (name: string): Lock & { version: string } => JSON.parse(readFileSync(join(folder, name), 'utf8'))
  return { folder, version: read('package.json').version, lock: read('pyodide-lock.json') }
}

export async function runtimeFiles({ folder, version }: Pyodide): Promise<LocalFile[]> {
  const [harness, precompile] = ['harness.py', 'precompile.py'].map((name) => readFileSync(builtFile(name), 'utf8'))
  const stamp = createHash('sha256').update(`${harness}${precompile}`).digest('hex').slice(0, 12)
  const script = (name: string): Promise<string> =>
    cached(`${version}-${name}.js`, () => asExpression(join(folder, `${name}.mjs`)))
  const library = async (): Promise<Uint8Array> => {
    const thread = new Worker(PRECOMPILE, { eval: true, execArgv: [], workerData: { folder, harness, precompile } })
    return (await once(thread, 'message').finally(() => thread.terminate()))[0]
  }
  const paths = {
    'pyodide.js': script('pyodide'),
    'pyodide.asm.js': script('pyodide.asm'),
    'pyodide.asm.wasm': join(folder, 'pyodide.asm.wasm'),
    'python_stdlib.zip': cached(`${version}-${stamp}-stdlib.zip`, library),
  }
  return Promise.all(
    Object.entries(paths).map(async ([name, path]) => ({ name: PYODIDE_FOLDER + name, path: await path })),
  )
}

/** A task cannot import, so a module travels as an expression whose value is its exports. */
async function asExpression(path: string): Promise<string> {
  const { code } = await (await esbuild()).transform(readFileSync(path), {
    format: 'iife',
    globalName: 'exported',
    minifyWhitespace: true,
    define: { 'import.meta.url': '"file:///pyodide.js"' },
  })
  return `(() => { "use strict"; ${code}; return exported })()`
}
