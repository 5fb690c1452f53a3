import { join } from 'node:path'
import { readRows as open } from '../../client/input/rows.ts'
import { scratch } from './processes.ts'

/** The inputs in a file, with the command's notes on it. */
export async function readFile(path, options = {}) {
  const notes = []
  const values = []
  for await (const value of open([path], { ...options, onNote: (text) => notes.push(text) }, {})) values.push(value)
  return { values, notes: notes.join('\n') }
}

export const readRows = (name, content, options) => readFile(join(scratch({ [name]: content }), name), options)
