/** A message as bytes: the header's length, the header `[type, id, fields]` in MessagePack, then the body. */
import { Packr, RESERVE_START_SPACE, Unpackr } from 'msgpackr'
import * as v from 'valibot'
import { wordAt } from '../bytes.ts'
import { ManyhandsError, messageOf } from '../errors.ts'
import { clip, plainLine } from '../text.ts'

export interface Envelope {
  type: string
  /** Ties a request to its answer; 0 on a notice. */
  id: number
  /** Not yet checked against the schema of `type`. */
  fields: Record<string, unknown>
}

const packr = new Packr({ useRecords: false })
const unpackr = new Unpackr({ useRecords: false, structuredClone: false, int64AsType: 'number' })

/** The message's parts. The body is not copied, so its owner must leave it unchanged. */
export function encodeEnvelope(type: string, id: number, message: object): Uint8Array[] {
  const all = message as Record<string, unknown> & { body?: Uint8Array }
  const { body } = all
  const fields: Record<string, unknown> = {}
  for (const name in all) if (name !== 'body' && all[name] !== undefined) fields[name] = all[name]
  const head = packr.pack([type, id, fields], RESERVE_START_SPACE | 4)
  for (let i = 0; i < 4; i++) head[i] = (head.length - 4) >>> (8 * i)
  return body?.length ? [head, body] : [head]
}

export function decodeEnvelope(bytes: Uint8Array, maxHeaderBytes: number): Envelope {
  const headerBytes = bytes.length < 4 ? Number.NaN : wordAt(bytes, 0)
  if (!(headerBytes <= bytes.length - 4)) throw malformed('its header is cut short')
  if (headerBytes > maxHeaderBytes) {
    throw new ManyhandsError(
      'limit-exceeded',
      `A header of ${headerBytes} bytes is over the limit of ${maxHeaderBytes}.`,
    )
  }
  let header: unknown
  try {
    header = unpackr.unpack(bytes.subarray(4, 4 + headerBytes))
  } catch (error) {
    throw malformed(messageOf(error))
  }
  const [type, id, fields] = Array.isArray(header) ? header : []
  if (typeof type !== 'string' || !Number.isSafeInteger(id) || fields?.constructor !== Object) {
    throw malformed('its header is not [type, id, fields]')
  }
  fields.body = bytes.subarray(4 + headerBytes)
  return { type, id, fields }
}

export function checkFields<S extends v.GenericSchema>(schema: S, { type, fields }: Envelope): v.InferOutput<S> {
  const result = v.safeParse(schema, fields, { abortEarly: true })
  if (result.success) return result.output
  // The value itself is left out: it may be a secret.
  throw malformed(`"${type}" has a wrong or missing ${v.getDotPath(result.issues[0]) ?? 'field'}`)
}

function malformed(why: string): ManyhandsError {
  return new ManyhandsError('protocol', `Malformed message: ${clip(plainLine(why), 200)}.`)
}
