import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { withTimeout } from '../../shared/time.ts'

/** A request's body, unless it is too large or its sender stalls. */
export async function readBody(
  request: Request,
  maxBytes: number = LIMITS.edgeBytes,
): Promise<Uint8Array<ArrayBuffer>> {
  const tooLarge = (): ManyhandsError =>
    new ManyhandsError('limit-exceeded', `The body is over the limit of ${maxBytes} bytes.`)
  if (Number(request.headers.get('Content-Length')) > maxBytes) throw tooLarge()
  const reader = request.body?.getReader()
  const chunks: Uint8Array[] = []
  for (let size = 0; reader; ) {
    const { value } = await withTimeout(LIMITS.handshakeMs, reader.read()).catch(() => {
      throw new ManyhandsError('timeout', 'The body did not arrive in time.')
    })
    if (!value) break
    size += value.length
    if (size > maxBytes) throw tooLarge()
    chunks.push(value)
  }
  return Buffer.concat(chunks)
}
