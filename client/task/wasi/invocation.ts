/** From an input to what one run of a program gets. */
import { typeName } from '../../../shared/values/format.ts'

export interface Invocation {
  args: string[]
  env: string[]
  stdin: Uint8Array
  files: { name: string; bytes: Uint8Array }[]
}

type Fields = Record<string, unknown>

const PARTS = ['args', 'stdin', 'files', 'env']
const FORMS = 'a string or a number, an array of those, { name, bytes }, or { args, stdin, files, env }'
const PLACEHOLDER = /\{(\/\/|\/?\.?|#|[^{}]+)\}/g
const encoder = new TextEncoder()

/** Throws a `TypeError` for an input of no known form. `template` holds the arguments of every run. */
export function invocationOf(input: unknown, index: number, template: string[]): Invocation {
  const run: Invocation = { args: [], env: [], stdin: new Uint8Array(0), files: [] }
  const fields = isFields(input) ? input : undefined
  let words: string[] | undefined
  if (!fields) {
    words = wordsOf(input)
  } else if ('name' in fields && 'bytes' in fields) {
    const file = fileOf(fields)
    Object.assign(run, { files: [file], stdin: file.bytes })
    // A name such as -o.txt would be taken for an option.
    words = [file.name.replace(/^-/, './-')]
  } else if (Object.keys(fields).every((key) => PARTS.includes(key))) {
    const { args = [], stdin = '', files = [], env = {} } = fields
    const named = isFields(files) ? Object.entries(files).map(([name, bytes]) => ({ name, bytes })) : files
    if (!Array.isArray(named) || !isFields(env))
      throw new TypeError("A program's files are [{ name, bytes }], and its env an object.")
    Object.assign(run, {
      stdin: bytesOf(stdin),
      files: named.map(fileOf),
      env: Object.entries(env).map(([name, value]) => `${name}=${wordOf(value)}`),
    })
    words = wordsOf(args)
  }
  run.args = fill(template, words, fields, index)
  return run
}

/** As in GNU parallel: without a placeholder, the input's words go last. A table's row has only its fields. */
function fill(template: string[], words: string[] | undefined, fields: Fields | undefined, index: number): string[] {
  let usesInput = false
  const replace = (whole: string, key: string): string => {
    if (key === '#') return String(index + 1)
    const isField = !words && fields && Object.hasOwn(fields, key)
    const value = isField
      ? wordOf(fields[key] ?? '')
      : /^\d+$/.test(key)
        ? words?.[Number(key) - 1]
        : words && pathPart(key, words.join(' '))
    usesInput ||= value !== undefined
    return value ?? whole
  }
  const args = template.flatMap((arg) => {
    if (arg !== '{}' || !words) return arg.replace(PLACEHOLDER, replace)
    usesInput = true
    return words
  })
  if (usesInput) return args
  if (words) return [...args, ...words]
  const [key = 'column'] = Object.keys(fields ?? {})
  throw new TypeError(
    `A program's input is ${FORMS}. For a table's row, name its columns in the arguments, as in -- {${key}}`,
  )
}

function pathPart(key: string, path: string): string | undefined {
  if (key === '//') return path.includes('/') ? path.replace(/\/[^/]*$/, '') : '.'
  if (!/^\/?\.?$/.test(key)) return undefined
  const name = key.includes('/') ? path.replace(/.*\//s, '') : path
  return key.includes('.') ? name.replace(/\.[^./]*$/, '') : name
}

function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && typeName(value) === 'Object'
}

function wordsOf(value: unknown): string[] {
  return (Array.isArray(value) ? value : [value]).map(wordOf)
}

function wordOf(value: unknown): string {
  if (['string', 'number', 'bigint', 'boolean'].includes(typeof value)) return String(value)
  throw new TypeError(
    `A program's input is ${FORMS}, and ${value === null ? 'null' : typeName(value as object)} is no argument.`,
  )
}

function bytesOf(value: unknown): Uint8Array {
  if (typeof value === 'string') return encoder.encode(value)
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
  if (value instanceof ArrayBuffer) return new Uint8Array(value)
  throw new TypeError("A program's stdin and files are bytes or strings.")
}

function fileOf(file: unknown): Invocation['files'][number] {
  const name = isFields(file) && typeof file.name === 'string' ? file.name.replace(/^(\.?\/)+/, '') : ''
  if (name.split('/').some((step) => ['', '.', '..'].includes(step)))
    throw new TypeError("A program's file is { name, bytes }, with a name such as data/a.txt.")
  return { name, bytes: bytesOf((file as Fields).bytes) }
}
