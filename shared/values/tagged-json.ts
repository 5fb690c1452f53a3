/** Values as JSON, in which what JSON has no form for becomes an object with a `$` key, and never `null`. */
import { fromBinaryString, toBase64 } from '../bytes.ts'
import { TaskError } from '../errors.ts'
import { buildError } from './error.ts'
import { setOwn, TYPED_ARRAYS, typeName } from './format.ts'
import { errorRecord, parseJson } from './json.ts'

/** What JSON allows unescaped in a string, but a terminal would obey. */
const UNSAFE = /[\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g
const TAG = /^\$(undefined|bigint|number|date|map|set|error|binary|object)$/

/** A value as one line of JSON, to be shown or sent. */
export function toJson(value: unknown): string {
  return escaped(write(value, false))
}

/**
 * The same, for `parseTagged` to read back exactly. An object that looks like a tag is wrapped in `$object`, and a
 * whole number beyond 2⁵³ gets an exponent, since bare digits would be read as a bigint.
 */
export function toExactJson(value: unknown): string {
  return escaped(write(value, true))
}

function escaped(json: string): string {
  return json.replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

function write(value: unknown, exact: boolean): string {
  if (value === undefined) return '{"$undefined":true}'
  if (typeof value === 'bigint') return `{"$bigint":"${value}"}`
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) return `{"$number":"${value}"}`
    if (exact && Math.abs(value) > Number.MAX_SAFE_INTEGER) return value.toExponential()
    return Object.is(value, -0) ? '-0' : String(value)
  }
  if (typeof value !== 'object' || value === null) return JSON.stringify(value)
  if (Array.isArray(value)) return `[${Array.from(value, (item) => write(item, exact)).join(',')}]`
  const tag = tagOf(value)
  const members = Object.entries(tag ?? value)
  const json = `{${members.map(([key, item]) => `${JSON.stringify(key)}:${write(item, exact)}`).join(',')}}`
  return exact && !tag && looksLikeTag(members) ? `{"$object":${json}}` : json
}

function tagOf(value: object): object | undefined {
  if (value instanceof Date) return { $date: value.toJSON() ?? 'Invalid Date' }
  if (value instanceof Map) return { $map: [...value] }
  if (value instanceof Set) return { $set: [...value] }
  if (value instanceof TaskError) {
    const { code, index, source, cause } = value
    return { $error: { code, index, ...(source && { source }), name: cause.name, message: cause.message } }
  }
  if (value instanceof Error) return { $error: errorRecord(value) }
  if (value instanceof ArrayBuffer || ArrayBuffer.isView(value))
    return { $binary: toBase64(value), type: typeName(value) }
  return undefined
}

/** Whether `parseTagged` would take an object with these members for something else. */
function looksLikeTag(members: [string, unknown][]): boolean {
  const [key, content] = members[0] ?? ['']
  if (!TAG.test(key)) return false
  return key === '$object' ? members.length === 1 : fromTag(key, content, members) !== undefined
}

export function mayHaveTags(json: string): boolean {
  return json.includes('"$')
}

/**
 * Reads tags as the values that they stand for, but only those that are exactly as `toJson` writes them: MongoDB's
 * exports have keys of the same names. Where there are tags and the text is `ours`, long digits that JavaScript
 * prints for a double are that double.
 */
export function parseTagged(json: string, onTag: (tag: string) => void, ours = true): unknown {
  let hasTags = false
  const revive = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(revive)
    if (!isObject(value)) return value
    const [key = '', ...others] = Object.keys(value)
    const wraps = key === '$object' && others.length === 0 && isObject(value[key])
    const object = wraps ? (value[key] as Record<string, unknown>) : value
    for (const [name, item] of Object.entries(object)) setOwn(object, name, revive(item))
    const tagged = wraps
      ? { value: object }
      : TAG.test(key)
        ? fromTag(key, object[key], Object.entries(object))
        : undefined
    if (!tagged) return object
    hasTags = true
    onTag(key)
    return tagged.value
  }
  const value = revive(parseJson(json))
  if (!ours || !hasTags || !/\d{16}/.test(json)) return value
  return revive(parseJson(json, (digits) => String(Number(digits)) === digits))
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && typeName(value) === 'Object'
}

function fromTag(tag: string, content: unknown, members: [string, unknown][]): { value: unknown } | undefined {
  if (tag === '$binary')
    return members.length === 2 && members[1]?.[0] === 'type' ? fromBase64(content, members[1][1]) : undefined
  if (members.length > 1) return undefined
  if (tag === '$undefined' && content === true) return { value: undefined }
  if (typeof content === 'string') {
    if (tag === '$bigint' && /^(0|-?[1-9]\d*)$/.test(content)) return { value: BigInt(content) }
    if (tag === '$number' && /^(NaN|-?Infinity)$/.test(content)) return { value: Number(content) }
    if (tag === '$date' && (new Date(content).toJSON() ?? 'Invalid Date') === content)
      return { value: new Date(content) }
  }
  if (Array.isArray(content)) {
    if (tag === '$set') return { value: new Set(content) }
    if (tag === '$map' && content.every((pair) => Array.isArray(pair) && pair.length === 2))
      return { value: new Map(content) }
  }
  if (tag !== '$error' || !isObject(content)) return undefined
  const { name, message } = content
  return typeof name === 'string' && typeof message === 'string'
    ? { value: buildError(name, message, Object.entries(content)) }
    : undefined
}

function fromBase64(text: unknown, typeName: unknown): { value: unknown } | undefined {
  const Type = TYPED_ARRAYS.find(({ name }) => name === typeName)
  if (typeof text !== 'string' || (!Type && typeName !== 'ArrayBuffer')) return undefined
  try {
    const buffer = fromBinaryString(atob(text)).buffer as ArrayBuffer
    return { value: Type ? new Type(buffer) : buffer }
  } catch {
    return undefined
  }
}
