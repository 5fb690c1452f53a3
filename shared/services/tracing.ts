import type { Call } from './types.ts'

/** Where the OpenTelemetry API keeps what the user has set up. Until there is a tracer there, the API is not loaded. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1')
const TRACEPARENT = /^00-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/

/** Runs one side of a call in a span, which becomes the parent in the call's `traceparent`. */
export function traced<T>(side: 'client' | 'server', call: Call, action: () => Promise<T>): Promise<T> {
  return isTracing() ? inSpan(side, call, action) : action()
}

export function isTracing(): boolean {
  return (globalThis as { [REGISTRY]?: { trace?: unknown } })[REGISTRY]?.trace !== undefined
}

async function inSpan<T>(side: 'client' | 'server', call: Call, action: () => Promise<T>): Promise<T> {
  const { context, isSpanContextValid, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } = await import(
    '@opentelemetry/api'
  )
  const [, traceId, spanId, flags = '0'] = TRACEPARENT.exec(call.meta.traceparent ?? '') ?? []
  const here = side === 'client' ? context.active() : ROOT_CONTEXT
  const remote =
    traceId && spanId && !trace.getSpan(here)
      ? { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true }
      : undefined
  const attributes = { 'rpc.system': 'manyhands', 'rpc.service': call.service, 'rpc.method': call.method }
  const options = { kind: side === 'client' ? SpanKind.CLIENT : SpanKind.SERVER, attributes }
  const parent = remote ? trace.setSpanContext(here, remote) : here
  return trace
    .getTracer('manyhands')
    .startActiveSpan(`${call.service}/${call.method}`, options, parent, async (span) => {
      const own = span.spanContext()
      const traceparent = `00-${own.traceId}-${own.spanId}-${own.traceFlags.toString(16).padStart(2, '0')}`
      if (isSpanContextValid(own)) call.meta = { ...call.meta, traceparent }
      try {
        return await action()
      } catch (error) {
        span.recordException(error as Error)
        span.setStatus({ code: SpanStatusCode.ERROR })
        throw error
      } finally {
        span.end()
      }
    })
}
