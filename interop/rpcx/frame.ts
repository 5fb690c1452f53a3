/** rpcx's binary frame. All numbers in it are big-endian. */
import { gunzipSync, gzipSync } from 'node:zlib'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { setOwn } from '../../shared/values/format.ts'

const MAGIC = 0x08
const HEADER_BYTES = 16
const [RESPONSE, HEARTBEAT, ONE_WAY, COMPRESSION, GZIP, ERROR] = [0x80, 0x40, 0x20, 0x1c, 0x04, 0x01]
/** rpcx compresses only what is larger. */
export const COMPRESS_FROM = 1024
export const ERROR_KEY = '__rpcx_error__'

export interface Frame {
  version?: number
  response?: boolean
  heartbeat?: boolean
  oneWay?: boolean
  /** The payload is, or may be, compressed on the wire. Here it never is. */
  gzip?: boolean
  error?: boolean
  serializeType: number
  sequence: bigint
  service: string
  method: string
  meta: Record<string, string>
  payload: Uint8Array
}

function sized(bytes: Uint8Array): Uint8Array[] {
  const length = Buffer.allocUnsafe(4)
  length.writeUInt32BE(bytes.length)
  return [length, bytes]
}

export function encodeFrame(frame: Frame): Buffer {
  const gzip = frame.gzip && frame.payload.length > COMPRESS_FROM
  const meta = Buffer.concat(
    Object.entries(frame.meta).flatMap((pair) => pair.flatMap((word) => sized(Buffer.from(word)))),
  )
  const fields = [
    Buffer.from(frame.service),
    Buffer.from(frame.method),
    meta,
    gzip ? gzipSync(frame.payload) : frame.payload,
  ]
  const bytes = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...fields.flatMap(sized)])
  const flags =
    (frame.response ? RESPONSE : 0) |
    (frame.heartbeat ? HEARTBEAT : 0) |
    (frame.oneWay ? ONE_WAY : 0) |
    (gzip ? GZIP : 0) |
    (frame.error ? ERROR : 0)
  bytes.set([MAGIC, frame.version ?? 0, flags, frame.serializeType << 4])
  bytes.writeBigUInt64BE(frame.sequence, 4)
  bytes.writeUInt32BE(bytes.length - HEADER_BYTES, 12)
  return bytes
}

export function gunzip(bytes: Uint8Array): Uint8Array {
  try {
    return gunzipSync(bytes, { maxOutputLength: LIMITS.decompressedBytes })
  } catch (error) {
    if (!(error instanceof RangeError)) throw malformed('its gzip data is damaged')
    throw new ManyhandsError('limit-exceeded', `The payload unpacks to over ${LIMITS.decompressedBytes} bytes.`)
  }
}

/** Gathers a stream's chunks into frames. It throws on what is not a frame, after which the stream is of no use. */
export class FrameParser {
  #chunks: Buffer[] = []
  #needed = 1
  heldBytes = 0

  push(chunk: Buffer): Frame[] {
    const frames: Frame[] = []
    this.#chunks.push(chunk)
    this.heldBytes += chunk.length
    while (this.heldBytes >= this.#needed) {
      const bytes = this.#chunks.length === 1 ? (this.#chunks[0] as Buffer) : Buffer.concat(this.#chunks)
      if (bytes[0] !== MAGIC) throw malformed('it does not begin with the magic byte')
      const end = HEADER_BYTES + (bytes.length < HEADER_BYTES ? 0 : bytes.readUInt32BE(12))
      if (end > LIMITS.edgeBytes)
        throw new ManyhandsError('limit-exceeded', `A frame is over ${LIMITS.edgeBytes} bytes.`)
      const whole = bytes.length >= end
      if (whole) frames.push(decodeFrame(bytes.subarray(0, end)))
      const rest = whole ? bytes.subarray(end) : bytes
      this.#chunks = rest.length > 0 ? [rest] : []
      this.heldBytes = rest.length
      this.#needed = whole ? 1 : end
    }
    return frames
  }
}

/** Splits off `count` fields, or all that there are, each behind its length. */
function fields(bytes: Buffer, count = Number.POSITIVE_INFINITY): { parts: Buffer[]; rest: Buffer } {
  const parts: Buffer[] = []
  let at = 0
  while (parts.length < count && (at < bytes.length || Number.isFinite(count))) {
    const end = at + 4 > bytes.length ? Number.POSITIVE_INFINITY : at + 4 + bytes.readUInt32BE(at)
    if (end > bytes.length) throw malformed('a field runs past its end')
    parts.push(bytes.subarray(at + 4, end))
    at = end
  }
  return { parts, rest: bytes.subarray(at) }
}

function decodeFrame(bytes: Buffer): Frame {
  const [, version, flags = 0, types = 0] = bytes
  const { parts, rest } = fields(bytes.subarray(HEADER_BYTES), 3)
  const [service, method, block] = parts as [Buffer, Buffer, Buffer]
  if (service.length + method.length + block.length > LIMITS.headerBytes)
    throw new ManyhandsError('limit-exceeded', 'The metadata is too large.')
  const words = fields(block).parts.map(String)
  if (words.length % 2 || rest.length < 4) throw malformed('a field is missing')
  if (![0, GZIP].includes(flags & COMPRESSION)) throw malformed('its compression is unknown')
  const meta: Record<string, string> = {}
  for (let i = 0; i < words.length; i += 2) setOwn(meta, words[i] as string, words[i + 1])
  const has = (flag: number): boolean => (flags & flag) !== 0
  // As in rpcx, the payload is the rest of the frame, whatever its own length says.
  const payload = has(GZIP) ? gunzip(rest.subarray(4)) : rest.subarray(4)
  const marks = {
    response: has(RESPONSE),
    heartbeat: has(HEARTBEAT),
    oneWay: has(ONE_WAY),
    gzip: has(GZIP),
    error: has(ERROR),
  }
  return {
    version,
    ...marks,
    serializeType: types >> 4,
    sequence: bytes.readBigUInt64BE(4),
    service: String(service),
    method: String(method),
    meta,
    payload,
  }
}

function malformed(why: string): ManyhandsError {
  return new ManyhandsError('protocol', `Malformed rpcx frame: ${why}.`)
}
