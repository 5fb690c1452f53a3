import * as v from 'valibot'
import { randomHex } from '../bytes.ts'
import { hasCode, ManyhandsError } from '../errors.ts'
import * as o from '../options.ts'
import type { Params, Reply, Requester } from '../protocol/messages.ts'
import { FAIL_MODES, isMeta, SELECTORS, wireMeta } from '../protocol/records.ts'
import { Cancellation, onAbort, type Signal } from '../signals.ts'
import { MAX_TIMER_MS } from '../time.ts'
import { decodeValue } from '../values/reader.ts'
import { encodePooled } from '../values/writer.ts'
import { balance, CALL_DEFAULTS, type Policy } from './balancer.ts'
import { Health } from './breaker.ts'
import { byDeadline } from './deadline.ts'
import { breakersOpen, joinName, splitName, unknownService } from './names.ts'
import type { Plugins } from './plugins.ts'
import type { Endpoint } from './selectors.ts'
import { decodeThrown } from './thrown.ts'
import { traced } from './tracing.ts'
import type { Call, CallOptions, Selector, ServiceInfo, ServiceNode } from './types.ts'

export const aLocation = o.optionsOf({ latitude: o.aNumber, longitude: o.aNumber })

const callOptions = o.optionsOf({
  failMode: v.optional(o.oneOf(...FAIL_MODES)),
  select: v.optional(
    o.rule<CallOptions['select']>(
      `a function, or one of ${SELECTORS.join(', ')}`,
      (select) => typeof select === 'function' || SELECTORS.includes(select as never),
    ),
  ),
  key: v.optional(o.aStringOrNumber),
  location: v.optional(aLocation),
  retries: v.optional(o.wholeNumber(0, 100)),
  timeoutMs: v.optional(o.aDuration),
  backupMs: v.optional(o.rule<number>('a number of milliseconds', (ms) => Number.isFinite(ms) && (ms as number) >= 0)),
  node: v.optional(
    o.rule<CallOptions['node']>(
      'a node, or its id or name',
      (node) => typeof ((node as ServiceNode)?.id ?? node) === 'string',
    ),
  ),
  group: v.optional(o.aString),
  meta: v.optional(o.rule<Record<string, string>>('an object of strings, within 16 KiB', isMeta)),
  signal: v.optional(o.aSignal),
})

const NO_OPTIONS: CallOptions = {}

export function checkCallOptions(options: CallOptions | undefined): CallOptions {
  if (options === undefined) return NO_OPTIONS
  const checked = o.checkOptions('call', callOptions, options)
  if (checked.select === 'closest' && !checked.location)
    throw new ManyhandsError('invalid-argument', "call: select 'closest' needs a location.")
  return checked
}

/** What a call takes over from the one that it is nested in, or from its waiter. */
export interface Parent {
  signal: Signal
  requestId?: string
  meta?: Record<string, string>
  deadline?: number
}

const PROCESS = randomHex(6)
let lastRequest = 0

function newRequestId(): string {
  return `${PROCESS}-${++lastRequest}`
}

export function newCall(name: string, args: unknown, meta?: Record<string, string>, parent?: Parent): Call {
  const [service, method] = splitName(name)
  return {
    service,
    method,
    args,
    meta: parent || meta ? { ...parent?.meta, ...meta } : {},
    requestId: parent?.requestId ?? newRequestId(),
    node: undefined,
    replyMeta: {},
  }
}

/** Takes an answer's node and metadata into `call`, and returns its value or throws its error. */
export function openAnswer(call: Call, { node, meta, threw, body }: Reply<'call'>): unknown {
  call.node = node
  if (meta) call.replyMeta = meta
  if (threw) throw decodeThrown(body)
  return decodeValue(body)
}

/** Makes calls through a master. */
export class Caller {
  readonly #master: Requester
  readonly #plugins: Plugins | undefined

  constructor(master: Requester, plugins: Plugins | undefined) {
    this.#master = master
    this.#plugins = plugins
  }

  /** `options` have been checked. */
  perform(call: Call, options: CallOptions, parent?: Parent, oneWay?: true): Promise<unknown> {
    const direct = !this.#plugins?.wrapsCalls && typeof options.select !== 'function'
    return traced('client', call, () =>
      direct ? this.#send(call, options, parent, oneWay) : this.#sendGuarded(call, options, parent, oneWay),
    )
  }

  async describe(service: string, signal?: Signal): Promise<ServiceInfo> {
    const [info] = (await this.#master.request('services', { name: service }, signal)).services
    if (!info) throw unknownService(service)
    return info
  }

  /** Plugins and a selector's look-up come before the master's clock starts, so they get one of their own. */
  #sendGuarded(
    call: Call,
    options: CallOptions,
    parent: Parent | undefined,
    oneWay: true | undefined,
  ): Promise<unknown> {
    const name = joinName(call.service, call.method)
    const timeoutMs = policyOf(options, parent?.deadline).timeoutMs
    const guarded = (signal: Signal): Promise<unknown> =>
      byDeadline(name, timeoutMs, signal, (stop) => {
        const send = (): Promise<unknown> =>
          this.#send(call, { ...options, signal: undefined }, { ...parent, signal: stop }, oneWay)
        return this.#plugins ? this.#plugins.wrap(call, send) : send()
      })
    return underBoth(options.signal, parent?.signal, guarded).catch((error) => rethrow(name, error))
  }

  #send(call: Call, options: CallOptions, parent: Parent | undefined, oneWay: true | undefined): Promise<unknown> {
    const { select, signal: own } = options
    if (own && parent) {
      return underBoth(own, parent.signal, (signal) =>
        this.#send(call, { ...options, signal: undefined }, { ...parent, signal }, oneWay),
      )
    }
    let params: Params<'call'>
    try {
      params = paramsOf(call, options, parent?.deadline, oneWay)
    } catch (error) {
      return Promise.reject(error)
    }
    const signal = own ?? parent?.signal
    const answer =
      typeof select === 'function'
        ? this.#selectHere(call, params, select, signal)
        : this.#master.request('call', params, signal)
    return answer.then(
      (reply) => (oneWay ? undefined : openAnswer(call, reply)),
      (error) => rethrow(params.name, error),
    )
  }

  /** A function cannot travel, so the fail mode runs here, over the master's list, and each attempt names its node. */
  async #selectHere(
    call: Call,
    params: Params<'call'>,
    select: Selector,
    signal: Signal | undefined,
  ): Promise<Reply<'call'>> {
    const { nodes } = await this.describe(call.service, signal)
    const endpoints = nodes
      .filter(({ breaker }) => breaker !== 'open')
      .map((node) => ({ ...node, node, health: new Health({}) }))
    if (endpoints.length === 0 && nodes.length > 0) throw breakersOpen(params.name)
    const pick = <E extends Endpoint>(usable: readonly E[]): E | undefined => {
      const choice =
        usable.length === 0
          ? undefined
          : select(
              nodes.filter((node) => usable.some(({ id }) => id === node.id)),
              call,
            )
      const chosen = usable.find(({ id }) => id === (typeof choice === 'string' ? choice : choice?.id))
      if (chosen || usable.length === 0) return chosen
      throw new ManyhandsError(
        'no-node',
        `The select function returned none of the nodes that it was given for ${params.name}.`,
      )
    }
    const send = ({ id }: Endpoint, timeoutMs: number, stop: Signal): Promise<Reply<'call'>> =>
      this.#master.request('call', { ...params, policy: { node: id, failMode: 'failfast', timeoutMs } }, stop)
    return balance(
      { name: params.name, policy: withDefaults(params.policy), selectors: { pick }, endpoints: () => endpoints, send },
      signal,
    )
  }
}

function rethrow(name: string, error: unknown): never {
  throw hasCode(error, 'cancelled')
    ? new ManyhandsError('cancelled', `The call to ${name} was cancelled.`, { cause: error.cause })
    : error
}

async function underBoth<T>(
  a: Signal | undefined,
  b: Signal | undefined,
  action: (signal: Signal) => Promise<T>,
): Promise<T> {
  const both = new Cancellation()
  const unlistens = [a, b].map((each) => onAbort(each, (reason) => both.abort(reason)))
  try {
    return await action(both)
  } finally {
    for (const unlisten of unlistens) unlisten()
  }
}

function paramsOf(
  call: Call,
  options: CallOptions,
  deadline: number | undefined,
  oneWay: true | undefined,
): Params<'call'> {
  return {
    name: joinName(call.service, call.method),
    requestId: call.requestId,
    meta: wireMeta(call.meta),
    policy: options === NO_OPTIONS && deadline === undefined ? undefined : policyOf(options, deadline),
    oneWay,
    body: encodePooled([call.args], 'args'),
  }
}

/** The part of a call's options that can travel. */
export function policyOf(options: CallOptions, deadline?: number): NonNullable<Params<'call'>['policy']> {
  const { select, key, node, timeoutMs, failMode, location, retries, backupMs, group } = options
  const leftMs = deadline === undefined ? undefined : Math.max(1, deadline - Date.now())
  return {
    failMode,
    location,
    retries,
    backupMs,
    group,
    select: typeof select === 'string' ? select : undefined,
    node: typeof node === 'object' ? node.id : node,
    key: key?.toString(),
    timeoutMs: timeoutMs === undefined ? leftMs : Math.min(timeoutMs, leftMs ?? MAX_TIMER_MS),
  }
}

export function withDefaults(policy: Params<'call'>['policy']): Policy {
  if (!policy) return CALL_DEFAULTS
  const given = Object.fromEntries(Object.entries(policy).filter(([, value]) => value !== undefined))
  return { ...CALL_DEFAULTS, ...given, timeoutMs: Math.min(policy.timeoutMs ?? CALL_DEFAULTS.timeoutMs, MAX_TIMER_MS) }
}
