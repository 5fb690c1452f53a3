import { hasCode, ManyhandsError } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import type { Params, Reply } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import { type LogLevel, wireMeta } from '../protocol/records.ts'
import { formatLine } from '../sandbox/console.ts'
import type { Cancellation } from '../signals.ts'
import { clip } from '../text.ts'
import { Changes, RateLimit } from '../time.ts'
import { decodeValue } from '../values/reader.ts'
import { encodePooled } from '../values/writer.ts'
import { type Caller, checkCallOptions, newCall } from './caller.ts'
import { checkServiceName, type Handler, methodsOf, splitName, unknownMethod } from './names.ts'
import type { Plugins } from './plugins.ts'
import { encodeThrown } from './thrown.ts'
import { isTracing, traced } from './tracing.ts'
import type { Call, CallContext, CallOptions, ServiceMetadata } from './types.ts'

interface Offered {
  methods: Map<string, Handler>
  metadata: ServiceMetadata
}

/** The services that a node runs in its own process. */
export class ServiceHost {
  /** For the services that do not have their own. */
  metadata: ServiceMetadata
  /** Set by the node, once it has them. */
  caller: Caller | undefined
  peer: Peer | undefined
  readonly #plugins: Plugins
  readonly #services = new Map<string, Offered>()
  readonly #logs = new RateLimit(LIMITS.logBurst, LIMITS.logsPerSecond)
  readonly #idle = new Changes()
  #active = 0
  #closing = false

  constructor(plugins: Plugins, metadata: ServiceMetadata) {
    this.#plugins = plugins
    this.metadata = metadata
  }

  get names(): string[] {
    return [...this.#services.keys()]
  }

  add(name: string, service: object, metadata: ServiceMetadata = {}): void {
    checkServiceName(name)
    const methods = typeof service === 'object' && service ? methodsOf(service) : undefined
    if (!methods?.size) {
      throw new ManyhandsError(
        'invalid-argument',
        `The service ${name} has no methods. Give an object or an instance, not a class.`,
      )
    }
    if (this.#services.size >= LIMITS.services && !this.#services.has(name)) {
      const message = `${name} is refused: this node offers ${LIMITS.services} services already. Offer it from another.`
      throw new ManyhandsError('limit-exceeded', message)
    }
    this.#services.set(name, { methods, metadata })
  }

  /** The calls that the master has already sent are still answered, so the service goes only after it has been told. */
  async remove(name: string): Promise<boolean> {
    const offered = this.#services.get(name)
    await this.announce(name)
    return this.#services.get(name) === offered && this.#services.delete(name)
  }

  /** Tells the master, if there is one, all that this node offers. Each new connection is told again. */
  async announce(leftOut?: string): Promise<void> {
    const services = [...this.#services]
      .filter(([name]) => name !== leftOut && !this.#closing)
      .map(([name, { methods, metadata }]) => {
        const { weight = 1, group = [], location, inactive = false } = { ...this.metadata, ...metadata }
        return { name, methods: [...methods.keys()], weight, groups: [group].flat(), location, inactive }
      })
    const { peer } = this
    await peer
      ?.request('offer', { services })
      .catch((error) => (error === peer.ended ? undefined : Promise.reject(error)))
  }

  /** Unregisters everything, and waits for the calls in flight. */
  async finish(): Promise<void> {
    this.#closing = true
    if (this.#services.size > 0) await this.announce()
    await this.#idle.until(() => this.#active === 0)
  }

  log(level: LogLevel, values: unknown[], service?: string): void {
    if (this.#logs.take()) this.peer?.send('say', { level, service, text: clip(formatLine(values), LIMITS.textChars) })
  }

  /** A handler that answers at once costs no promise. */
  invoke(
    { name, meta = {}, requestId, timeoutMs, body }: Params<'invoke'>,
    cancellation: Cancellation,
  ): Reply<'invoke'> | Promise<Reply<'invoke'>> {
    const [service, method] = splitName(name)
    const call: Call = { service, method, args: decodeValue(body), meta, requestId, node: undefined, replyMeta: {} }
    let reached = false
    const handle = (): unknown => {
      const methods = this.#services.get(call.service)?.methods
      if (!methods) throw new ManyhandsError('no-node', 'the node no longer offers it.')
      const handler = methods.get(call.method)
      if (!handler) throw unknownMethod(call.service, call.method, methods.keys())
      reached = true
      return handler(call.args, new Context(this, call, Date.now() + timeoutMs, cancellation))
    }
    const failed = (error: unknown): Reply<'invoke'> => {
      if (!reached && error instanceof ManyhandsError && !hasCode(error, 'service-failed')) throw error
      return { threw: true, meta: wireMeta(call.replyMeta, true), body: encodeThrown(error) }
    }
    this.#active++
    try {
      const direct = !this.#plugins.wrapsCalls && !isTracing()
      const result = direct ? handle() : traced('server', call, () => this.#plugins.wrap(call, async () => handle()))
      return isThenable(result) ? this.#answerLater(call, result, failed, cancellation) : answer(call, result)
    } catch (error) {
      return failed(error)
    } finally {
      this.#leave()
    }
  }

  async #answerLater(
    call: Call,
    result: PromiseLike<unknown>,
    failed: (error: unknown) => Reply<'invoke'>,
    cancellation: Cancellation,
  ): Promise<Reply<'invoke'>> {
    this.#active++
    // A handler that ignores its signal may never return, so a call counts only for as long as it is wanted.
    const unlisten = cancellation.listen(() => this.#leave())
    try {
      return answer(call, await result)
    } catch (error) {
      return failed(error)
    } finally {
      unlisten()
      if (!cancellation.aborted) this.#leave()
    }
  }

  #leave(): void {
    if (--this.#active === 0) this.#idle.notify()
  }
}

function answer(call: Call, result: unknown): Reply<'invoke'> {
  return { meta: wireMeta(call.replyMeta), body: encodePooled([result], 'result') }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function'
}

/** Its members are getters, since most handlers use none of them. */
class Context implements CallContext {
  readonly meta: Record<string, string>
  readonly replyMeta: Record<string, string>
  readonly requestId: string
  readonly deadline: number
  readonly #host: ServiceHost
  readonly #service: string
  readonly #cancellation: Cancellation

  constructor(host: ServiceHost, call: Call, deadline: number, cancellation: Cancellation) {
    this.meta = call.meta
    this.replyMeta = call.replyMeta
    this.requestId = call.requestId
    this.deadline = deadline
    this.#host = host
    this.#service = call.service
    this.#cancellation = cancellation
  }

  get signal(): AbortSignal {
    return this.#cancellation.signal
  }

  get log(): CallContext['log'] {
    return (...values) => this.#host.log('info', values, this.#service)
  }

  get call(): CallContext['call'] {
    return async <Result>(name: string, args?: unknown, options?: CallOptions) => {
      const { meta, requestId, deadline } = this
      const parent = { meta, requestId, deadline, signal: this.#cancellation }
      const checked = checkCallOptions(options)
      return (await this.#host.caller?.perform(newCall(name, args, checked.meta, parent), checked, parent)) as Result
    }
  }
}
