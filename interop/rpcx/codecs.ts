import { Unpackr } from 'msgpackr'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { parseJson, toPlainJson } from '../../shared/values/json.ts'
import { packForGo } from './msgpack.ts'
import { JSON_TYPE, MSGPACK, PROTOBUF, RAW } from './raw-call.ts'

/** Which payload is meant. */
export interface PayloadOf {
  service: string
  method: string
  part: 'args' | 'result'
}

/** One of rpcx's serialize types. */
export interface Codec {
  encode(value: unknown, of: PayloadOf): Uint8Array
  decode(bytes: Uint8Array, of: PayloadOf): unknown
}

const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: false, structuredClone: false, int64AsType: 'bigint' })

/** A copy of `value`, with `change` made to all that is not an array, a plain object or a Map. */
export function mapLeaves(value: unknown, change: (leaf: unknown) => unknown): unknown {
  const inner = (item: unknown): unknown => mapLeaves(item, change)
  const isNumbers = ArrayBuffer.isView(value) && !(value instanceof Uint8Array)
  if (Array.isArray(value) || value instanceof Set || isNumbers) return Array.from(value as Iterable<unknown>, inner)
  if (value instanceof Map) return new Map(Array.from(value, ([key, item]) => [inner(key), inner(item)]))
  if (value instanceof ArrayBuffer) return new Uint8Array(value)
  const isPlain = typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype
  return isPlain ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, inner(item)])) : change(value)
}

/** A whole number is a number where that is exact, however wide it was on the wire. */
export function narrow(value: unknown): unknown {
  return typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value
}

/** MessagePack has only maps. One whose keys are all strings is an object, and any other stays a Map. */
function asObjects(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(asObjects)
  if (!(value instanceof Map)) return value
  const entries = Array.from(value, ([key, item]) => [asObjects(key), asObjects(item)] as const)
  return entries.every(([key]) => typeof key === 'string') ? Object.fromEntries(entries) : new Map(entries)
}

const BUILT_IN: Record<number, Codec> = {
  [RAW]: {
    decode: (bytes) => new Uint8Array(bytes),
    encode(value) {
      if (value instanceof Uint8Array) return value
      if (typeof value === 'string' || value === undefined || value === null) return Buffer.from(value ?? '')
      throw new Error('a raw payload is a Uint8Array or a string')
    },
  },
  [JSON_TYPE]: {
    decode: (bytes) =>
      bytes.length === 0 ? undefined : parseJson(new TextDecoder('utf-8', { fatal: true }).decode(bytes)),
    encode: (value) => Buffer.from(toPlainJson(value)),
  },
  [MSGPACK]: {
    decode: (bytes) => (bytes.length === 0 ? undefined : mapLeaves(asObjects(unpackr.unpack(bytes)), narrow)),
    encode: packForGo,
  },
}

/** The codecs of one master or client. */
export class Codecs {
  readonly #codecs: Record<number, Codec | undefined>

  constructor(protobuf: Codec | undefined, own: Record<number, Codec> = {}) {
    this.#codecs = { ...BUILT_IN, [PROTOBUF]: protobuf, ...own }
  }

  decode(type: number, bytes: Uint8Array, of: PayloadOf): unknown {
    return this.#attempt(type, of, 'decoded', (codec) => codec.decode(bytes, of))
  }

  encode(type: number, value: unknown, of: PayloadOf): Uint8Array {
    return this.#attempt(type, of, 'encoded', (codec) => codec.encode(value, of))
  }

  #attempt<T>(type: number, { service, method, part }: PayloadOf, verb: string, action: (codec: Codec) => T): T {
    const codec = this.#codecs[type]
    if (!codec) throw new ManyhandsError('invalid-argument', `can not find codec for ${type}`)
    try {
      return action(codec)
    } catch (cause) {
      throw new ManyhandsError(
        'invalid-value',
        `The ${part} of ${service}.${method} cannot be ${verb}: ${messageOf(cause)}.`,
        { cause },
      )
    }
  }
}
