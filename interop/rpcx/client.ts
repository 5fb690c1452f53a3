import * as v from 'valibot'
import { ManyhandsError } from '../../shared/errors.ts'
import * as o from '../../shared/options.ts'
import { checkCallOptions, newCall, policyOf, withDefaults } from '../../shared/services/caller.ts'
import type { CallOptions } from '../../shared/services/types.ts'
import { encodePolicy } from './call-policy.ts'
import { type Codec, Codecs } from './codecs.ts'
import { aBreaker, codecEntries, serversEntries } from './options.ts'
import { Protos } from './protos.ts'
import { AUTH_KEY, MSGPACK, POLICY_KEY } from './raw-call.ts'
import { RpcxServers } from './servers.ts'
import type { RpcxClient, RpcxOptions } from './types.ts'

const rpcxOptions = o.optionsOf({
  ...serversEntries,
  ...codecEntries,
  breaker: v.optional(aBreaker),
  token: v.optional(o.aString),
  serializeType: v.optional(o.wholeNumber(0, 15), MSGPACK),
})

export async function openRpcxClient(where: string, options?: RpcxOptions): Promise<RpcxClient> {
  const { token, serializeType, protos, codecs: own, ...rest } = o.checkOptions('connectRpcx', rpcxOptions, options)
  if (typeof where !== 'string' || !where)
    throw new ManyhandsError(
      'invalid-argument',
      "connectRpcx needs an address such as 'tcp@host:8972', or a registry's URL.",
    )
  const codecs = new Codecs(protos && new Protos(protos), own as Record<number, Codec>)
  const servers = await RpcxServers.open(where.includes('://') ? where : `peer2peer://${where}`, rest)

  async function send<Result>(
    name: string,
    args: unknown,
    given: CallOptions | undefined,
    oneWay: boolean,
  ): Promise<Result> {
    const checked = checkCallOptions(given)
    const { select, meta, signal } = checked
    if (typeof select === 'function')
      throw new ManyhandsError('invalid-argument', 'A call to rpcx servers takes only the built-in selectors.')
    const policy = policyOf(checked)
    const forMasters = encodePolicy({ ...policy, node: undefined, timeoutMs: undefined })
    const { service, method } = newCall(name, args)
    const payload = codecs.encode(serializeType, args, { service, method, part: 'args' })
    const call = {
      service,
      method,
      serializeType,
      payload,
      oneWay,
      meta: { ...(token && { [AUTH_KEY]: token }), ...(forMasters && { [POLICY_KEY]: forMasters }), ...meta },
    }
    const answer = await servers.call(call, withDefaults(policy), signal)
    return (
      oneWay ? undefined : codecs.decode(serializeType, answer.payload, { service, method, part: 'result' })
    ) as Result
  }
  const close = (): Promise<void> => servers.close()
  return {
    call: (name, args, given) => send(name, args, given, false),
    notify(name, args, given) {
      const sent = send<void>(name, args, given, true)
      sent.catch(() => {})
      return sent
    },
    close,
    [Symbol.asyncDispose]: close,
  }
}
