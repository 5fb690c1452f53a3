/** A message as bytes: the header's length, the header `[type, id, fields]` in MessagePack, then the body. */
import { Packr, Unpackr } from 'msgpackr'
import * as v from 'valibot'
import { viewOf } from '../bytes.ts'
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
  const { body, ...fields } = message as { body?: Uint8Array }
  const header = packr.pack([type, id, fields])
  const head = new Uint8Array(4 + header.length)
  head.set(header, 4)
  for (let i = 0; i < 4; i++) head[i] = header.length >>> (8 * i)
  return body?.length ? [head, body] : [head]
}

export function decodeEnvelope(bytes: Uint8Array, maxHeaderBytes: number): Envelope {
  const headerBytes = bytes.length < 4 ? Number.NaN : viewOf(bytes).getUint32(0, true)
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
