import { once } from 'node:events'
import { existsSync, statSync } from 'node:fs'
import { extname } from 'node:path'
import { fileError } from '../../client/local-files.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { toExactJson } from '../../shared/values/tagged-json.ts'
import { csvOutput } from './csv.ts'
import { DraftFile } from './draft-file.ts'
import { distinctNames, fieldsOf } from './fields.ts'
import type { Output, OutputContext } from './types.ts'

const BUFFER_CHARS = 65_536

/** Opens the place that results go: a .jsonl, .json or .csv file, or else stdout. */
export function openOutput(path: string | undefined, context: OutputContext): Output {
  if (path === undefined || path === '-') return standardOutput(context)
  const extension = extname(path).toLowerCase()
  if (!['.jsonl', '.ndjson', '.json', '.csv'].includes(extension)) {
    const remedy = 'For a file from each result, use --output-dir.'
    throw new ManyhandsError(
      'invalid-argument',
      `--output must end in .jsonl, .json or .csv, which ${path} does not. ${remedy}`,
    )
  }
  if (existsSync(path) && statSync(path).isDirectory()) throw fileError('write', path, { code: 'EISDIR' })
  const file = new DraftFile(path, context.note)
  if (extension === '.csv') return csvOutput(file, context)
  const [open, between, close] = extension === '.json' ? ['[\n', ',\n', '\n]\n'] : ['', '\n', '\n']
  let count = 0
  return {
    write: (result, input) => void file.append(`${count++ === 0 ? open : between}${lineOf(result, input)}`),
    finish: async () => file.publish(count > 0 ? close : `${open}${close}`.replaceAll('\n', '')),
  }
}

function lineOf(result: unknown, input: object | undefined): string {
  if (!input) return toExactJson(result)
  const fields = fieldsOf(result, input)
  return toExactJson(Object.fromEntries(distinctNames(fields).map((name, i) => [name, fields[i]?.value])))
}

function standardOutput({ print }: OutputContext): Output {
  let buffer = ''
  const flush = (): void => {
    if (buffer) print(buffer)
    buffer = ''
  }
  return {
    write(result, input) {
      if (!buffer) setImmediate(flush)
      buffer += `${lineOf(result, input)}\n`
      if (buffer.length >= BUFFER_CHARS) flush()
      return process.stdout.writableNeedDrain ? once(process.stdout, 'drain') : undefined
    },
    finish: async () => flush(),
  }
}
