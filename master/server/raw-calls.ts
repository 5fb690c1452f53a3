import { decodePolicy, readTimeout } from '../../interop/rpcx/call-policy.ts'
import type { Codecs } from '../../interop/rpcx/codecs.ts'
import {
  AUTH_KEY,
  POLICY_KEY,
  type RawHandler,
  TIMEOUT_KEY,
  withoutScheme,
  withReplyMeta,
} from '../../interop/rpcx/raw-call.ts'
import { NO_BYTES } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import type { Params } from '../../shared/protocol/messages.ts'
import { wireMeta } from '../../shared/protocol/records.ts'
import { newCall, openAnswer } from '../../shared/services/caller.ts'
import { decodeThrown } from '../../shared/services/thrown.ts'
import { encodeValue } from '../../shared/values/writer.ts'
import type { Backend } from './backend.ts'

/** Answers outside callers from a master's services, under the same checks and plugins as a script's calls. */
export function rawCallHandler({ plugins, services, secrets }: Backend, codecs: Codecs): RawHandler {
  return async ({ service, method, serializeType, meta: given, payload, oneWay, ip }, signal) => {
    const { [AUTH_KEY]: authorization, [TIMEOUT_KEY]: timeout, [POLICY_KEY]: encodedPolicy, ...meta } = given
    const offered = authorization === undefined ? undefined : withoutScheme(authorization)
    const trusted = secrets.isToken(offered)
    const token = trusted ? undefined : offered
    const sponsor = await plugins.accept({ address: ip, role: 'script', token })
    if (!trusted && !sponsor) {
      const message = `The token for ${service}.${method} is ${offered ? 'wrong' : 'missing'}. Send it in Authorization, or as ${AUTH_KEY}.`
      throw new ManyhandsError('unauthorized', message)
    }

    const name = `${service}.${method}`
    const call = newCall(name, codecs.decode(serializeType, payload, { service, method, part: 'args' }))
    const policy = { ...decodePolicy(encodedPolicy), timeoutMs: readTimeout(timeout, name) }
    const params: Params<'call'> = {
      name,
      requestId: call.requestId,
      meta: wireMeta(meta),
      policy,
      body: encodeValue(call.args, 'args'),
    }
    // The sender of a one-way call may hang up at once, and still wants it made.
    const answer = await services.router.call(
      params,
      { address: ip, token, sponsor: trusted ? undefined : sponsor },
      oneWay ? undefined : signal,
    )
    if (answer.threw) throw withReplyMeta(decodeThrown(answer.body), answer.meta ?? {})
    const result = openAnswer(call, answer)
    return {
      meta: call.replyMeta,
      payload: oneWay ? NO_BYTES : codecs.encode(serializeType, result, { service, method, part: 'result' }),
    }
  }
}
