/** rpcx's calls over HTTP, and JSON-RPC 2.0. rpcx has two gateways that answer differently, and so do we. */
import { gzipSync } from 'node:zlib'
import { coded, hasCode, ManyhandsError } from '../../shared/errors.ts'
import { clip } from '../../shared/text.ts'
import { parseJson, toPlainJson } from '../../shared/values/json.ts'
import { readBody } from '../listening/request-body.ts'
import { COMPRESS_FROM, gunzip } from './frame.ts'
import { AUTH_KEY, errorText, JSON_TYPE, type RawCall, type RawHandler, replyMetaOf } from './raw-call.ts'

export type Flavour = 'master' | 'gateway'

const ECHOED = ['Version', 'MessageID', 'ServicePath', 'ServiceMethod', 'SerializeType']

/** Printable ASCII stays as it is. The percent sign and all else become %XX of their UTF-8. */
function headerText(text: string): string {
  return clip(text, 1024).replace(/[^ -$&-~]+/g, (run) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  )
}

/** The first of repeated keys wins, and Authorization wins over `__AUTH`. */
export function metaOf({ headers }: Request): Record<string, string> {
  const authorization = headers.get('Authorization')
  const pairs = [...new URLSearchParams(headers.get('X-RPCX-Meta') ?? '')].reverse()
  const traceparent = headers.get('traceparent')
  return {
    ...(traceparent && { traceparent }),
    ...Object.fromEntries(pairs),
    ...(authorization && { [AUTH_KEY]: authorization }),
  }
}

export async function answerHttp(
  request: Request,
  ip: string,
  handler: RawHandler,
  flavour: Flavour,
): Promise<Response> {
  if (request.headers.get('X-JSONRPC-2.0') === 'true') return answerJsonRpc(request, ip, handler)
  const header = (name: string): string => request.headers.get(`X-RPCX-${name}`) ?? ''
  const service = header('ServicePath') || new URL(request.url).pathname.slice(1)
  const method = header('ServiceMethod')
  const headers = new Headers({
    'X-RPCX-MessageType': '1',
    'X-RPCX-MesssageType': '1',
    'Content-Type': 'application/octet-stream',
  })
  for (const name of ECHOED) if (header(name)) headers.set(`X-RPCX-${name}`, header(name))
  const fail = (text: string, status: number, withBody: boolean): Response => {
    headers.set('X-RPCX-MessageStatusType', 'Error')
    headers.set('X-RPCX-ErrorMessage', headerText(text))
    headers.set('Content-Type', 'text/plain; charset=utf-8')
    return new Response(withBody || flavour === 'gateway' ? text : null, {
      status: flavour === 'gateway' ? 200 : status,
      headers,
    })
  }
  if (flavour === 'gateway') headers.set('X-RPCX-MessageStatusType', 'Normal')
  const fault = header('Heartbeat')
    ? undefined
    : headerFault(service, method, header('SerializeType'), header('MessageID'))
  if (fault) return fail(fault, 200, false)

  try {
    const body = await readBody(request)
    if (header('Heartbeat')) return new Response(body, { headers })
    const claimsGzip =
      /gzip/i.test(request.headers.get('Content-Encoding') ?? '') || /^(1|gzip)$/i.test(header('CompressType'))
    // rpcx's gateway takes the header as a wish to compress upstream, so its clients may send a plain body with it.
    const gzipped = claimsGzip && body[0] === 0x1f && body[1] === 0x8b
    const call: RawCall = {
      service,
      method,
      serializeType: Number(header('SerializeType')),
      meta: metaOf(request),
      payload: gzipped ? gunzip(body) : body,
      ip,
    }
    const { meta, payload } = await handler({ ...call, oneWay: header('Oneway') !== '' }, request.signal)
    headers.set('X-RPCX-Meta', String(new URLSearchParams(meta)))
    const compress =
      gzipped && payload.length > COMPRESS_FROM && /gzip/.test(request.headers.get('Accept-Encoding') ?? '')
    if (compress) headers.set('Content-Encoding', 'gzip')
    return new Response(new Uint8Array(compress ? gzipSync(payload) : payload), { headers })
  } catch (error) {
    headers.set('X-RPCX-Meta', String(new URLSearchParams(replyMetaOf(error))))
    return fail(
      errorText(error, { service, method }),
      hasCode(error, 'unauthorized') ? 401 : 500,
      hasCode(error, 'rate-limited'),
    )
  }
}

function headerFault(service: string, method: string, serializeType: string, id: string): string | undefined {
  if (!service) return 'empty servicepath'
  if (!method) return 'empty servicemethod'
  if (!serializeType) return 'empty serialized type'
  if (!/^(\d|1[0-5])$/.test(serializeType)) return `can not find codec for ${serializeType}`
  return id && !(/^\d{1,20}$/.test(id) && BigInt(id) < 2n ** 64n)
    ? 'X-RPCX-MessageID must be an unsigned 64-bit number'
    : undefined
}

async function answerJsonRpc(request: Request, ip: string, handler: RawHandler): Promise<Response> {
  const respond = (id: unknown, outcome: string): Response =>
    new Response(`{"jsonrpc":"2.0",${outcome},"id":${toPlainJson(id)}}`, {
      headers: { 'Content-Type': 'application/json' },
    })
  const fail = (id: unknown, code: number, message: string): Response =>
    respond(id, `"error":${JSON.stringify({ code, message, data: null })}`)
  let body: { jsonrpc?: unknown; id?: unknown; method?: unknown }
  let payload: Uint8Array
  try {
    const parsed = parseJson(Buffer.from(await readBody(request)).toString()) as typeof body & { params?: unknown }
    if (parsed?.jsonrpc !== '2.0' || typeof (parsed.id ?? '') === 'object') {
      throw new ManyhandsError('protocol', 'A request is one object, with "jsonrpc": "2.0". Batches are not supported.')
    }
    body = parsed
    payload = Buffer.from(parsed.params === undefined ? '' : toPlainJson(parsed.params))
  } catch (error) {
    return fail(null, -32700, coded(error).message)
  }
  const { id } = body
  const [, service, method] = /^(.+)\.([^.]+)$/.exec(typeof body.method === 'string' ? body.method : '') ?? []
  if (!service || !method) return fail(id, -32601, 'The method must be named as Service.Method.')
  const answer = handler(
    { service, method, serializeType: JSON_TYPE, meta: metaOf(request), payload, oneWay: id === undefined, ip },
    request.signal,
  )
  if (id === undefined) return new Response(void answer.catch(() => {}))
  return answer.then(
    (result) => respond(id, `"result":${Buffer.from(result.payload).toString() || 'null'}`),
    (error) => fail(id, -32603, errorText(error, { service, method })),
  )
}
