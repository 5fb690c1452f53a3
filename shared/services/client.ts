import * as v from 'valibot'
import { ManyhandsError } from '../errors.ts'
import * as o from '../options.ts'
import type { Requester } from '../protocol/messages.ts'
import { Cancellation, onAbort } from '../signals.ts'
import { MAX_TIMER_MS, sleep } from '../time.ts'
import { isListed } from './balancer.ts'
import { Caller, checkCallOptions, newCall, type Parent, policyOf } from './caller.ts'
import { byDeadline } from './deadline.ts'
import { checkServiceName } from './names.ts'
import { Plugins } from './plugins.ts'
import type { Call, CallOptions, Plugin, ServiceInfo, ServiceNode, ServiceProxy } from './types.ts'

/** A call that is under way. */
export interface Waiter<Result> {
  /** The result. It may be asked for late, twice, or never. */
  wait(): Promise<Result>
  cancel(): void
  /** The node that answered, once one has. */
  readonly node: { id: string; name: string } | undefined
  /** What the handler put in `ctx.replyMeta`. */
  readonly meta: Record<string, string>
}

/** One node's part in a broadcast: its `value`, or else its `error`. */
export interface Receipt<Result> {
  node: { id: string; name: string }
  value?: Result
  error?: ManyhandsError
}

/** With many workers coming and going, a watcher is told of them together. */
const WATCH_PAUSE_MS = 20

const waitOptions = o.optionsOf({ timeoutMs: v.optional(o.aDuration), signal: v.optional(o.aSignal) })

/** The service API, which scripts' handles and nodes have in common. */
export class ServiceClient {
  readonly plugins: Plugins
  /** @internal */
  protected readonly caller: Caller
  /** @internal Aborts once the handle has closed. */
  protected readonly closed = new Cancellation()
  /** @internal */
  protected readonly master: Requester
  #watchingForPlugins = false

  /** @internal Plugins that come ready in a `Plugins` are run by their owner, a master or a node. */
  constructor(master: Requester, plugins: Plugin[] | Plugins) {
    const { closed } = this
    this.master = {
      request: (type, params, signal) =>
        closed.reason ? Promise.reject(closed.reason) : master.request(type, params, signal),
    }
    this.plugins = plugins instanceof Plugins ? plugins : new Plugins(plugins, () => void this.#tellPlugins())
    this.caller = new Caller(this.master, plugins instanceof Plugins ? undefined : this.plugins)
    if (!(plugins instanceof Plugins)) void this.#tellPlugins()
  }

  /** Calls `Service.Method` on the node that the selector picks. */
  call<Result = unknown>(name: string, args?: unknown, options?: CallOptions): Promise<Result> {
    try {
      const checked = checkCallOptions(options)
      return this.caller.perform(newCall(name, args, checked.meta), checked) as Promise<Result>
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** Starts a call, and returns at once. */
  go<Result = unknown>(name: string, args?: unknown, options?: CallOptions): Waiter<Result> {
    const checked = checkCallOptions(options)
    const call = newCall(name, args, checked.meta)
    const signal = new Cancellation()
    const result = this.caller.perform(call, checked, { signal }) as Promise<Result>
    result.catch(() => {})
    return {
      wait: () => result,
      cancel: () => signal.abort(),
      get node() {
        return call.node
      },
      get meta() {
        return call.replyMeta
      },
    }
  }

  /** A service's methods as functions, typed by its implementation. */
  service<Service = Record<string, (args: unknown) => unknown>>(
    name: string,
    defaults?: CallOptions,
  ): ServiceProxy<Service> {
    const get = (_: object, method: string | symbol): unknown => {
      // Awaiting the proxy, or printing it, must not call the service.
      if (typeof method !== 'string' || method === 'then' || method === 'toJSON') return undefined
      return (args: unknown, options?: CallOptions) =>
        this.call(`${name}.${method}`, args, defaults ? { ...defaults, ...options } : options)
    }
    return new Proxy({}, { get }) as ServiceProxy<Service>
  }

  /** Calls every node once, and gives each one's answer or error. */
  async broadcast<Result = unknown>(name: string, args?: unknown, options?: CallOptions): Promise<Receipt<Result>[]> {
    const calls = await this.#callEach<Result>(name, args, options, new Cancellation())
    return Promise.all(
      calls.map(({ node, result }) =>
        result.then(
          (value) => ({ node, value }),
          (error) => ({ node, error }),
        ),
      ),
    )
  }

  /** Calls every node, gives the first success and cancels the rest. If all fail, it throws the first one's error. */
  async fork<Result = unknown>(name: string, args?: unknown, options?: CallOptions): Promise<Result> {
    const rest = new Cancellation()
    const results = (await this.#callEach<Result>(name, args, options, rest)).map(({ result }) => result)
    return Promise.any(results)
      .catch(({ errors }: AggregateError) => Promise.reject(errors[0]))
      .finally(() => rest.abort())
  }

  /** Sends a call that gets no answer. The promise tells only that the master has taken it, and may be ignored. */
  notify(name: string, args?: unknown, options?: CallOptions): Promise<void> {
    const checked = checkCallOptions(options)
    const taken = this.caller.perform(newCall(name, args, checked.meta), checked, undefined, true) as Promise<void>
    taken.catch(() => {})
    return taken
  }

  /** Every service, with its nodes. */
  async services(): Promise<ServiceInfo[]> {
    return (await this.master.request('services', {})).services
  }

  /** The nodes of a service: now, and again at each change, until `signal` aborts or the handle closes. */
  async *watch(
    name: string,
    { signal }: { signal?: AbortSignal } = {},
  ): AsyncGenerator<ServiceNode[], void, undefined> {
    checkServiceName(name)
    let told: string | undefined
    for await (const [service] of this.#follow(name, signal)) {
      const nodes = service?.nodes ?? []
      const facts = JSON.stringify(nodes.map(({ rttMs: _, active: __, breaker: ___, ...lasting }) => lasting))
      if (facts !== told) yield nodes
      told = facts
    }
  }

  /** Resolves with a service's nodes, once it has one that is active. */
  async waitFor(name: string, options?: { timeoutMs?: number; signal?: AbortSignal }): Promise<ServiceNode[]> {
    const { timeoutMs = Number.POSITIVE_INFINITY, signal } = o.checkOptions('waitFor', waitOptions, options)
    const stop = new Cancellation()
    const giveUp = (): void =>
      stop.abort(new ManyhandsError('timeout', `No node offered ${name} within ${timeoutMs} ms. Start one.`))
    const timer = timeoutMs > MAX_TIMER_MS ? undefined : setTimeout(giveUp, timeoutMs)
    const unlisten = onAbort(signal, (reason) => stop.abort(reason))
    try {
      for await (const nodes of this.watch(name, stop)) if (nodes.some(({ inactive }) => !inactive)) return nodes
      throw stop.reason ?? this.closed.reason
    } finally {
      clearTimeout(timer)
      unlisten()
    }
  }

  async *#follow(name: string | undefined, signal?: AbortSignal): AsyncGenerator<ServiceInfo[]> {
    const stop = new Cancellation()
    const unlistens = [signal, this.closed].map((each) => onAbort(each, (reason) => stop.abort(reason)))
    try {
      for (let version: number | undefined; ; await sleep(WATCH_PAUSE_MS, stop)) {
        const reply = await this.master.request('services', { name, version }, stop)
        version = reply.version
        yield reply.services
      }
    } catch (error) {
      if (!stop.aborted) throw error
    } finally {
      for (const unlisten of unlistens) unlisten()
    }
  }

  async #callEach<Result>(
    name: string,
    args: unknown,
    options: CallOptions | undefined,
    signal: Cancellation,
  ): Promise<{ node: NonNullable<Call['node']>; result: Promise<Result> }[]> {
    const checked = checkCallOptions(options)
    const { service, requestId } = newCall(name, args)
    const parent: Parent = { signal, requestId }
    const { nodes } = await byDeadline(name, checked.timeoutMs, checked.signal, (stop) =>
      this.caller.describe(service, stop),
    )
    const only = policyOf(checked).node
    const chosen = nodes.filter((node) => isListed(node, only, checked.group))
    if (chosen.length === 0)
      throw new ManyhandsError('no-node', `No node is available for ${name}. Start one, or use waitFor().`)
    return chosen.map(({ id, name: nodeName }) => {
      const fixed = { ...checked, select: undefined, node: id, failMode: 'failfast' } as const
      const result = this.caller.perform(newCall(name, args, checked.meta, parent), fixed, parent) as Promise<Result>
      return { node: { id, name: nodeName }, result }
    })
  }

  /** A script hears of registrations only by watching, so it watches once a plugin wants to know. */
  async #tellPlugins(): Promise<void> {
    if (this.#watchingForPlugins || !this.plugins.watchesNodes) return
    this.#watchingForPlugins = true
    let known = new Map<string, [string, ServiceNode]>()
    try {
      for await (const services of this.#follow(undefined)) {
        const now = new Map(
          services.flatMap(({ name, nodes }) =>
            nodes.map((node) => [`${name} ${node.id}`, [name, node]] as [string, [string, ServiceNode]]),
          ),
        )
        for (const [key, entry] of known) if (!now.has(key)) this.plugins.tell('onUnregister', ...entry)
        for (const [key, entry] of now) if (!known.has(key)) this.plugins.tell('onRegister', ...entry)
        known = now
      }
    } catch {
      // The master has gone for good, which the script's own requests report.
    }
    this.#watchingForPlugins = false
  }
}
