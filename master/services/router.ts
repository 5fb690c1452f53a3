import { NO_BYTES } from '../../shared/bytes.ts'
import { coded, hasCode, ManyhandsError } from '../../shared/errors.ts'
import type { Params, Reply } from '../../shared/protocol/messages.ts'
import { wireMeta } from '../../shared/protocol/records.ts'
import { balance, filtered } from '../../shared/services/balancer.ts'
import { openAnswer, withDefaults } from '../../shared/services/caller.ts'
import { byDeadline } from '../../shared/services/deadline.ts'
import { MethodStats } from '../../shared/services/method-stats.ts'
import { splitName, unknownMethod, unknownService } from '../../shared/services/names.ts'
import type { Plugins } from '../../shared/services/plugins.ts'
import { Selectors } from '../../shared/services/selectors.ts'
import { encodeThrown } from '../../shared/services/thrown.ts'
import type { Call, Plugin } from '../../shared/services/types.ts'
import type { Signal } from '../../shared/signals.ts'
import { decodeValue } from '../../shared/values/reader.ts'
import { checkValue } from '../../shared/values/scan.ts'
import { encodeValue } from '../../shared/values/writer.ts'
import type { Log } from '../monitoring/log.ts'
import type { Directory, NodeEndpoint } from './directory.ts'

export interface Who {
  address: string
  /** A guest's token. */
  token?: string | undefined
  /** The plugin that let a guest in, which is also what checks its calls. */
  sponsor?: Plugin | undefined
  /** Its calls may be nested in ones that are already under way. */
  isNode?: boolean
}

/** Takes each call to a node. Arguments and results pass through as bytes, unless a plugin wants to see them. */
export class Router {
  readonly stats = new MethodStats()
  active = 0
  draining = false
  readonly #directory: Directory
  readonly #plugins: Plugins
  readonly #log: Log
  readonly #mostActive: number
  readonly #isDeployed: (service: string) => boolean

  constructor(
    directory: Directory,
    plugins: Plugins,
    log: Log,
    mostActive: number,
    isDeployed: (service: string) => boolean,
  ) {
    this.#directory = directory
    this.#plugins = plugins
    this.#log = log
    this.#mostActive = mostActive
    this.#isDeployed = isDeployed
  }

  call(params: Params<'call'>, who: Who, signal: Signal | undefined): Promise<Reply<'call'>> {
    if (this.draining && !who.isNode)
      throw new ManyhandsError('closed', `The master is closing, and takes no call to ${params.name}.`)
    if (who.sponsor) {
      checkValue(params.body)
      if (!this.#plugins.has(who.sponsor))
        throw new ManyhandsError('unauthorized', `The token may not call ${params.name}.`)
    }
    if (!this.#plugins.wrapsCalls) return this.#dispatch(params, signal)
    // The sender of a one-way call may hang up at once, and still wants it made.
    const wanted = params.oneWay ? undefined : signal
    return byDeadline(params.name, params.policy?.timeoutMs, wanted, (stop) => this.#throughPlugins(params, who, stop))
  }

  async #throughPlugins(
    params: Params<'call'>,
    { address, token }: Who,
    signal: Signal | undefined,
  ): Promise<Reply<'call'>> {
    const [service, method] = splitName(params.name)
    const { requestId, meta = {} } = params
    const call: Call = {
      service,
      method,
      args: decodeValue(params.body),
      meta,
      requestId,
      caller: { address, token },
      replyMeta: {},
    }
    const dispatch = async (): Promise<unknown> => {
      const changed = {
        name: `${call.service}.${call.method}`,
        meta: wireMeta(call.meta),
        body: encodeValue(call.args, 'args'),
      }
      const answer = await this.#dispatch({ ...params, ...changed }, signal)
      return params.oneWay ? undefined : openAnswer(call, answer)
    }
    try {
      const body = encodeValue(await this.#plugins.wrap(call, dispatch), 'result')
      return { node: call.node, meta: wireMeta(call.replyMeta), body }
    } catch (error) {
      if (error instanceof ManyhandsError && !hasCode(error, 'service-failed')) throw error
      return { node: call.node, meta: wireMeta(call.replyMeta, true), threw: true, body: encodeThrown(error) }
    }
  }

  #dispatch(params: Params<'call'>, signal: Signal | undefined): Promise<Reply<'call'>> {
    const { name, oneWay } = params
    const [serviceName, method] = splitName(name)
    const service = this.#directory.find(serviceName)
    if (!service && !this.#isDeployed(serviceName)) throw unknownService(serviceName)
    const hasMethod = (endpoint: NodeEndpoint): boolean => endpoint.has(method)
    if (service?.list.length && !service.list.some(hasMethod)) {
      throw unknownMethod(serviceName, method, new Set(service.list.flatMap(({ methods }) => [...methods])))
    }
    if (this.active >= this.#mostActive) {
      const message = `${name} is refused: ${this.active} calls are waiting already. Make fewer at once, or raise limits.queuedCalls.`
      throw new ManyhandsError('limit-exceeded', message)
    }
    const policy = withDefaults(params.policy)
    const errand = {
      name,
      policy: policy.select === 'hash' ? { ...policy, key: policy.key ?? params.body } : policy,
      selectors: service?.selectors ?? new Selectors(),
      endpoints: () => filtered(this.#directory.find(serviceName)?.list ?? [], hasMethod),
      send: (endpoint: NodeEndpoint, timeoutMs: number, stop: Signal) => endpoint.invoke(params, timeoutMs, stop),
      ended: (reply: Reply<'call'> | undefined, ms: number) => {
        this.active--
        this.stats.record(name, ms, !reply || reply.threw === true)
      },
    }
    this.active++
    const answer = balance(errand, oneWay ? undefined : signal)
    if (!oneWay) return answer
    answer
      .then((reply) => openAnswer({ replyMeta: {} } as Call, reply))
      .catch((error) =>
        this.#log.writeLimited({
          level: 'warn',
          service: serviceName,
          text: `A notification to ${name} failed: ${coded(error).message}`,
        }),
      )
    return Promise.resolve({ body: NO_BYTES })
  }
}
