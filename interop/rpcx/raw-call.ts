import { coded, ERROR_CODES, type ErrorCode, ManyhandsError } from '../../shared/errors.ts'
import type { Signal } from '../../shared/signals.ts'

/** A call as every outside protocol has it: a name, metadata, and a payload in some encoding. */
export interface RawCall {
  service: string
  method: string
  serializeType: number
  /** With rpcx's own keys: the token, and the deadline. */
  meta: Record<string, string>
  payload: Uint8Array
  oneWay?: boolean | undefined
  /** The caller's address. */
  ip: string
}

export interface RawAnswer {
  meta: Record<string, string>
  payload: Uint8Array
}

/** What stands behind a protocol: a master's services, or a gateway's servers. */
export type RawHandler = (call: RawCall, signal?: Signal) => Promise<RawAnswer>

export const [RAW, JSON_TYPE, PROTOBUF, MSGPACK] = [0, 1, 2, 3]
export const AUTH_KEY = '__AUTH'
export const TIMEOUT_KEY = '__ServerTimeout'
/** rpcx has no error codes, and no way to ask for a selector. Between our own clients and masters, these carry them. */
export const CODE_KEY = '__manyhands_code'
export const POLICY_KEY = '__manyhands_policy'

const replyMetas = new WeakMap<object, RawAnswer['meta']>()

/** A handler that fails may have set reply metadata, which goes out with its error. */
export function withReplyMeta<T>(error: T, meta: RawAnswer['meta']): T {
  if (error instanceof Object) replyMetas.set(error, meta)
  return error
}

export function replyMetaOf(error: unknown): RawAnswer['meta'] {
  return replyMetas.get(error as object) ?? {}
}

export function withoutScheme(authorization: string): string {
  return authorization.replace(/^Bearer +/i, '')
}

/** An error in rpcx's own words, where it has some. Clients match on them. */
export function errorText(thrown: unknown, { service, method }: { service: string; method: string }): string {
  const { code, message } = coded(thrown)
  if (code === 'unknown-service') return `rpcx: can't find service ${service}`
  if (code === 'unknown-method') return `rpcx: can't find method ${method}`
  return code === 'rate-limited' ? 'request reached rate limit' : message
}

/** The error that a server's error frame stands for. */
export function errorFrom(text: string, code: string | undefined): ManyhandsError | undefined {
  if (ERROR_CODES.includes(code as ErrorCode))
    return code === 'service-failed' ? undefined : new ManyhandsError(code as ErrorCode, text)
  if (text.startsWith("rpcx: can't find service")) return new ManyhandsError('unknown-service', text)
  if (text.startsWith("rpcx: can't find method")) return new ManyhandsError('unknown-method', text)
  return text === 'request reached rate limit' ? new ManyhandsError('rate-limited', text) : undefined
}
