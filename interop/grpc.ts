import type * as Grpc from '@grpc/grpc-js'
import { coded, type ErrorCode, ManyhandsError } from '../shared/errors.ts'
import { LIMITS } from '../shared/limits.ts'
import { ServiceError } from '../shared/services/thrown.ts'
import { Cancellation } from '../shared/signals.ts'
import { plainIp } from './listening/admission.ts'
import { listenError } from './listening/host.ts'
import { readPem } from './listening/http-server.ts'
import type { TlsOptions } from './listening/tls.ts'
import { requirePeerDependency } from './peer-dependency.ts'
import type { Protos } from './rpcx/protos.ts'
import { AUTH_KEY, PROTOBUF, type RawHandler, replyMetaOf, TIMEOUT_KEY } from './rpcx/raw-call.ts'
import { unbracketed } from './server-url.ts'

const STATUSES: Partial<Record<ErrorCode, keyof typeof Grpc.status>> = {
  cancelled: 'CANCELLED',
  'service-failed': 'UNKNOWN',
  'invalid-argument': 'INVALID_ARGUMENT',
  'invalid-value': 'INVALID_ARGUMENT',
  timeout: 'DEADLINE_EXCEEDED',
  'rate-limited': 'RESOURCE_EXHAUSTED',
  'limit-exceeded': 'RESOURCE_EXHAUSTED',
  'unknown-service': 'UNIMPLEMENTED',
  'unknown-method': 'UNIMPLEMENTED',
  internal: 'INTERNAL',
  unauthorized: 'UNAUTHENTICATED',
}

/** Names that mean something to gRPC or HTTP/2. Node throws on some of them, where nobody can catch it. */
const RESERVED_KEY =
  /^(grpc-|content-)|-bin$|^(connection|host|http2-settings|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$/i

export interface GrpcOptions {
  host: string
  port: number
  tls: TlsOptions | undefined
  protos: Protos
  handler: RawHandler
  hasService(name: string): boolean
}

/** Answers the unary methods of the .proto files. Payloads pass through as bytes, to the protobuf codec. */
export async function serveGrpc({
  host,
  port,
  tls,
  protos,
  handler,
  hasService,
}: GrpcOptions): Promise<{ port: number; close(): void }> {
  const grpc = requirePeerDependency<typeof Grpc>('@grpc/grpc-js', 'gRPC')
  const server = new grpc.Server({
    'grpc.max_receive_message_length': LIMITS.edgeBytes,
    'grpc.max_concurrent_streams': 1024,
  })

  /** A handler picks its own status by throwing an error whose `code` is a gRPC one, by number or by name. */
  const statusOf = (error: ManyhandsError): Grpc.status => {
    const own = error instanceof ServiceError ? error.fields.code : undefined
    const named = typeof own === 'number' ? grpc.status[own] : own
    const name =
      typeof named === 'string' && named !== 'OK' && /^[A-Z_]+$/.test(named) && named in grpc.status
        ? named
        : (STATUSES[error.code] ?? 'UNAVAILABLE')
    return grpc.status[name as keyof typeof Grpc.status]
  }
  const trailerOf = (meta: Record<string, string>): Grpc.Metadata => {
    const trailer = new grpc.Metadata()
    for (const [key, value] of Object.entries(meta)) {
      if (/^[a-z\d][\w.-]*$/i.test(key) && !RESERVED_KEY.test(key))
        trailer.set(key, /^[ -~]*$/.test(value) ? value : encodeURIComponent(value))
    }
    return trailer
  }
  const answer = async (
    service: string,
    method: string,
    call: Grpc.ServerUnaryCall<Buffer, Uint8Array>,
    done: Grpc.sendUnaryData<Uint8Array>,
  ): Promise<void> => {
    const { authorization, 'user-agent': _, ...given } = call.metadata.getMap()
    const meta = Object.fromEntries(Object.entries(given).map(([key, value]) => [key, value.toString('base64')]))
    if (authorization) meta[AUTH_KEY] = String(authorization)
    const leftMs = Number(call.getDeadline()) - Date.now()
    if (Number.isFinite(leftMs)) meta[TIMEOUT_KEY] = String(Math.max(1, leftMs))
    const stop = new Cancellation()
    call.on('cancelled', () => stop.abort(new ManyhandsError('cancelled', 'The caller has gone.')))
    const ip = plainIp(unbracketed(call.getPeer().replace(/:\d+$/, '')))
    try {
      const result = await handler({ service, method, serializeType: PROTOBUF, meta, payload: call.request, ip }, stop)
      done(null, result.payload, trailerOf(result.meta))
    } catch (error) {
      const details = coded(error).message.slice(0, 1024)
      done({ code: statusOf(coded(error)), details, metadata: trailerOf(replyMetaOf(error)) })
    }
  }
  for (const { name, fullName, methodsArray } of protos.services) {
    for (const method of methodsArray.filter(
      ({ requestStream, responseStream }) => !requestStream && !responseStream,
    )) {
      const full = fullName.slice(1)
      const unary: Grpc.handleUnaryCall<Buffer, Uint8Array> = (call, done) =>
        void answer(hasService(full) ? full : name, method.name, call, done)
      server.register(
        `/${full}/${method.name}`,
        unary,
        (bytes: Uint8Array) => Buffer.from(bytes),
        (bytes) => bytes,
        'unary',
      )
    }
  }
  const { ServerCredentials } = grpc
  const credentials = tls
    ? ServerCredentials.createSsl(null, [{ cert_chain: readPem(tls.cert), private_key: readPem(tls.key) }])
    : ServerCredentials.createInsecure()
  const bound = await new Promise<number>((resolve, reject) => {
    const address = `${host.includes(':') ? `[${host}]` : host}:${port}`
    server.bindAsync(address, credentials, (error, actual) =>
      error ? reject(listenError(error, 'TCP', host, port)) : resolve(actual),
    )
  })
  return { port: bound, close: () => server.forceShutdown() }
}
