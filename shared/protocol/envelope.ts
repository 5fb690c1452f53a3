/**
 * A message as bytes: a header, then the body. The header is a pack of values: the type's code, the id, two masks with
 * a bit for each field, and the fields in the schema's order. A field may be `given`, or `repeated` from the message
 * before; one that is both is a string, as the number of characters to repeat and then the rest.
 */
import * as v from 'valibot'
import { ManyhandsError } from '../errors.ts'
import { PackReader } from '../values/reader.ts'
import { scanValueAt } from '../values/scan.ts'
import { encodePooled } from '../values/writer.ts'
import { MAX_RECORD } from './framing.ts'
import { BY_CODE, type Layout, REPLY_CODE } from './layouts.ts'
import { bytes as anyBytes } from './records.ts'

const FIRST_ISSUE = { abortEarly: true }
/** A shorter beginning is not worth its count. A longer string is not repeated, so that no header expands by much. */
const REPEATED_CHARS = { least: 4, most: 127 }
const NOTHING: readonly unknown[] = []

/**
 * The last request or notice that went one way over a link. Calls come in runs that differ in little but their
 * arguments, and on a data channel every packet costs as much as ten calls do. Large messages are overtaken, so they
 * neither follow a precedent nor set one.
 */
export class Precedent {
  #layout: Layout | undefined
  #values = NOTHING

  valuesFor(layout: Layout): readonly unknown[] {
    return layout === this.#layout ? this.#values : NOTHING
  }

  set(layout: Layout, values: unknown[]): void {
    for (let i = 0; i < values.length; i++) {
      const value = values[i]
      const repeatable = typeof value === 'string' ? value.length <= REPEATED_CHARS.most : typeof value === 'number'
      if (!repeatable) values[i] = undefined
    }
    this.#layout = layout
    this.#values = values
  }
}

/** The message's parts. The body is not copied, so its owner must leave it unchanged. */
export function encodeEnvelope(layout: Layout, id: number, message: object, precedent?: Precedent): Uint8Array[] {
  const all = message as Record<string, unknown> & { body?: Uint8Array }
  const values = layout.fields.map(({ name }) => all[name])
  const before = precedent?.valuesFor(layout) ?? NOTHING
  const room = MAX_RECORD - (all.body?.length ?? 0)
  let head = encodeHeader(layout, id, values, before)
  if (head.length > room && before !== NOTHING) head = encodeHeader(layout, id, values, NOTHING)
  if (head.length <= room) precedent?.set(layout, values)
  return all.body?.length ? [head, all.body] : [head]
}

function encodeHeader({ type, code }: Layout, id: number, values: unknown[], before: readonly unknown[]): Uint8Array {
  const header: unknown[] = [code, id, 0, 0]
  let [given, repeated] = [0, 0]
  for (let i = 0; i < values.length; i++) {
    const value = values[i]
    if (value === undefined) continue
    if (Object.is(value, before[i])) {
      repeated |= 1 << i
      continue
    }
    given |= 1 << i
    const chars = commonChars(value, before[i])
    if (chars < REPEATED_CHARS.least) {
      header.push(value)
    } else {
      repeated |= 1 << i
      header.push(chars, (value as string).slice(chars))
    }
  }
  header[2] = given
  header[3] = repeated
  return encodePooled(header, type)
}

function commonChars(a: unknown, b: unknown): number {
  if (typeof a !== 'string' || typeof b !== 'string') return 0
  let chars = 0
  while (chars < a.length && chars < b.length && a.charCodeAt(chars) === b.charCodeAt(chars)) chars++
  return chars
}

/** A message that has arrived. Its fields are not looked at until it is opened. */
export class Envelope extends PackReader {
  /** Missing for a reply, whose layout is known from the request that it answers. */
  readonly layout: Layout | undefined
  /** Ties a request to its answer; 0 on a notice. */
  readonly id: number
  readonly #message: Uint8Array
  readonly #body: Uint8Array | undefined
  readonly #given: number
  readonly #repeated: number

  /** With `body`, `message` is the header alone. */
  constructor(message: Uint8Array, maxHeaderBytes: number, body?: Uint8Array) {
    super(message.length > maxHeaderBytes ? message.subarray(0, maxHeaderBytes) : message)
    this.#message = message
    this.#body = body
    const code = this.#whole()
    this.id = this.#whole()
    this.#given = this.#whole()
    this.#repeated = this.#whole()
    this.layout = BY_CODE.get(code)
    if (!this.layout && code !== REPLY_CODE) throw new ManyhandsError('protocol', 'Unknown type of message.')
  }

  /** The first field, unchecked, if it is given. */
  peek(): unknown {
    const { at } = this
    const value = this.#given & 1 ? this.#next() : undefined
    this.at = at
    return value
  }

  /** The fields and the body, checked against their schemas. Fields past those that `layout` knows are passed over. */
  open<Message>(layout: Layout, precedent?: Precedent): Message {
    const small = this.#message.length + (this.#body?.length ?? 0) <= MAX_RECORD
    const before = (small ? precedent?.valuesFor(layout) : undefined) ?? NOTHING
    const message: Record<string, unknown> = {}
    const values = layout.fields.map(({ name, schema }, i) => {
      const value = this.#field(1 << i, before[i])
      if (value !== undefined || schema.type !== 'optional') message[name] = check(layout, name, schema, value)
      return value
    })
    for (let i = values.length; i < 31 && this.#given >> i !== 0; i++) this.#field(1 << i, '')
    if (small) precedent?.set(layout, values)
    if (!layout.body) return message as Message
    const body = this.#body ?? this.#message.subarray(this.at)
    message.body = layout.body === anyBytes ? body : check(layout, 'body', layout.body, body)
    return message as Message
  }

  #field(bit: number, before: unknown): unknown {
    if (!(this.#repeated & bit)) return this.#given & bit ? this.#next() : undefined
    if (before === undefined) throw malformed('it repeats a field that has no precedent')
    if (!(this.#given & bit)) return before
    const chars = this.#whole()
    const rest = this.#next()
    if (typeof before !== 'string' || typeof rest !== 'string') throw malformed('it continues what is not a string')
    return before.slice(0, chars) + rest
  }

  #whole(): number {
    const value = this.#next()
    if (!Number.isSafeInteger(value)) throw malformed('a whole number is missing from its header')
    return value as number
  }

  #next(): unknown {
    try {
      scanValueAt(this.bytes, this.at)
      return this.read()
    } catch (error) {
      if (this.bytes === this.#message) throw error
      throw new ManyhandsError(
        'limit-exceeded',
        `A header is malformed, or over the limit of ${this.bytes.length} bytes.`,
      )
    }
  }
}

function check({ type }: Layout, name: string, schema: v.GenericSchema, value: unknown): unknown {
  const result = v.safeParse(schema, value, FIRST_ISSUE)
  if (result.success) return result.output
  const within = v.getDotPath(result.issues[0])
  // The value itself is left out: it may be a secret.
  throw malformed(`"${type}" has a wrong or missing ${within ? `${name}.${within}` : name}`)
}

function malformed(why: string): ManyhandsError {
  return new ManyhandsError('protocol', `Malformed message: ${why}.`)
}
