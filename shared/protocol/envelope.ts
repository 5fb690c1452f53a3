/**
 * A message as bytes: a header, then the body. The header is a pack of values: the type's code, the id, the number of
 * fields, and the fields in the order in which the schema lists them.
 */
import * as v from 'valibot'
import { ManyhandsError } from '../errors.ts'
import { PackReader } from '../values/reader.ts'
import { scanValueAt } from '../values/scan.ts'
import { encodePooled } from '../values/writer.ts'
import { NOTICES, type NoticeType, REQUESTS, type RequestType } from './messages.ts'
import { bytes as anyBytes } from './records.ts'

export type MessageType = NoticeType | RequestType

/** Where one type of message keeps its fields. */
export interface Layout {
  type: MessageType | 'reply'
  code: number
  fields: { name: string; schema: v.GenericSchema }[]
  body: v.GenericSchema | undefined
}

const REPLY_CODE = 0
const FIRST_NOTICE_CODE = 1
const FIRST_REQUEST_CODE = 64
const FIRST_ISSUE = { abortEarly: true }

function layoutOf(type: string, code: number, { entries: { body, ...fields } }: { entries: v.ObjectEntries }): Layout {
  return { type, code, body, fields: Object.entries(fields).map(([name, schema]) => ({ name, schema })) } as Layout
}

const layouts = [
  ...Object.entries(NOTICES).map(([type, schema], i) => layoutOf(type, FIRST_NOTICE_CODE + i, schema)),
  ...Object.entries(REQUESTS).map(([type, { params }], i) => layoutOf(type, FIRST_REQUEST_CODE + i, params)),
]
const BY_CODE = new Map<unknown, Layout>(layouts.map((layout) => [layout.code, layout]))

export const LAYOUTS = Object.fromEntries(layouts.map((layout) => [layout.type, layout])) as Record<MessageType, Layout>

export const REPLY_LAYOUTS = Object.fromEntries(
  Object.entries(REQUESTS).map(([type, { reply }]) => [type, layoutOf('reply', REPLY_CODE, reply)]),
) as Record<RequestType, Layout>

/** The message's parts. The body is not copied, so its owner must leave it unchanged. */
export function encodeEnvelope({ type, code, fields }: Layout, id: number, message: object): Uint8Array[] {
  const all = message as Record<string, unknown> & { body?: Uint8Array }
  const values = fields.map(({ name }) => all[name])
  const count = values.findLastIndex((value) => value !== undefined) + 1
  const head = encodePooled((writer) => {
    writer.write(code, type)
    writer.write(id, type)
    writer.write(count, type)
    for (let i = 0; i < count; i++) writer.write(values[i], type)
  })
  return all.body?.length ? [head, all.body] : [head]
}

/** A message that has arrived. Its fields are not looked at until it is opened. */
export class Envelope extends PackReader {
  /** Missing for a reply, whose layout is known from the request that it answers. */
  readonly layout: Layout | undefined
  /** Ties a request to its answer; 0 on a notice. */
  readonly id: number
  readonly #message: Uint8Array
  readonly #count: number

  constructor(message: Uint8Array, maxHeaderBytes: number) {
    super(message.length > maxHeaderBytes ? message.subarray(0, maxHeaderBytes) : message)
    this.#message = message
    const code = this.#whole()
    this.id = this.#whole()
    this.#count = this.#whole()
    this.layout = BY_CODE.get(code)
    if (!this.layout && code !== REPLY_CODE) throw new ManyhandsError('protocol', 'Unknown type of message.')
  }

  /** The first field, unchecked. */
  peek(): unknown {
    const { at } = this
    const value = this.#count > 0 ? this.#next() : undefined
    this.at = at
    return value
  }

  /** The fields and the body, checked against their schemas. Fields past those that `layout` knows are left out. */
  open<Message>(layout: Layout): Message {
    const message: Record<string, unknown> = {}
    let left = this.#count
    for (const { name, schema } of layout.fields) {
      const value = left-- > 0 ? this.#next() : undefined
      if (value !== undefined || schema.type !== 'optional') message[name] = check(layout, name, schema, value)
    }
    for (; left > 0; left--) this.#next()
    if (!layout.body) return message as Message
    const body = this.#message.subarray(this.at)
    message.body = layout.body === anyBytes ? body : check(layout, 'body', layout.body, body)
    return message as Message
  }

  #whole(): number {
    const value = this.#next()
    if (!Number.isSafeInteger(value)) throw malformed('it does not begin with a type, an id and a number of fields')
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
