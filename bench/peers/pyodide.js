// Piscina's task: work/primes.py over an array of inputs, on a bare Pyodide that stays loaded.
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { loadPyodide } from 'pyodide'

const python = await loadPyodide({ indexURL: fileURLToPath(new URL('../../node_modules/pyodide', import.meta.url)) })
python.runPython(readFileSync(new URL('../work/primes.py', import.meta.url), 'utf8'))
const task = python.globals.get('task')

export default (/** @type {number[]} */ inputs) => inputs.map((input) => task(input))
