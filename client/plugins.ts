/** The plugins that come with manyhands. Those that wrap calls work on a caller, a master and a node alike. */
import { BlockList, isIP } from 'node:net'
import { LRUCache } from 'lru-cache'
import * as v from 'valibot'
import { ManyhandsError } from '../shared/errors.ts'
import * as o from '../shared/options.ts'
import { type MethodFigures, MethodStats } from '../shared/services/method-stats.ts'
import { splitName } from '../shared/services/names.ts'
import type { Call, Plugin } from '../shared/services/types.ts'
import { plainLine } from '../shared/text.ts'
import { RateLimit } from '../shared/time.ts'

/** What a token is being asked about. `service`, `method` and `meta` are there for a call. */
export interface AuthContext {
  action: 'connect' | 'call'
  address: string
  service?: string
  method?: string
  meta?: Record<string, string>
}

/** Decides about a token that is not the master's. Only `true` lets it through. */
export type Authorize = (token: string, context: AuthContext) => boolean | Promise<boolean>

function nameOf({ service, method }: Call): string {
  return plainLine(`${service}.${method}`)
}

/** Lets in scripts with tokens of your own, to call the services that `authorize` allows them. */
export function auth(authorize: Authorize): Plugin {
  const allows = async (token: string, context: AuthContext): Promise<boolean> => {
    try {
      return (await authorize(token, context)) === true
    } catch {
      // What it threw may say more than a stranger should hear.
      return false
    }
  }
  return {
    name: 'auth',
    accept: async ({ token, address }) =>
      token !== undefined && (await allows(token, { action: 'connect', address })) ? 'guest' : true,
    async wrapCall(call, next) {
      const { service, method, meta, caller } = call
      if (
        caller?.token === undefined ||
        (await allows(caller.token, { action: 'call', address: caller.address, service, method, meta }))
      )
        return next()
      throw new ManyhandsError(
        'unauthorized',
        `This token may not call ${nameOf(call)}. Ask the master's operator for one that may.`,
      )
    },
  }
}

/** The options of `plugins.rateLimit`. */
export interface RateLimitOptions {
  perSecond: number
  /** How many may come at once. Default: a second's worth. */
  burst?: number
  /** What has a bucket of its own: all calls together, each method, each caller, or each address's new connections. Default: `'all'`. */
  by?: 'all' | 'method' | 'caller' | 'connection'
}

const rateLimitOptions = o.optionsOf({
  perSecond: o.rule<number>('a number above 0', (rate) => Number.isFinite(rate) && (rate as number) > 0),
  burst: v.optional(o.wholeNumber(1)),
  by: v.optional(o.oneOf('all', 'method', 'caller', 'connection'), 'all'),
})

/** Refuses what comes too fast, with `rate-limited`. Its name is `rate-limit`, or `rate-limit:method` and so on. */
export function rateLimit(options: RateLimitOptions): Plugin {
  const { perSecond, burst = Math.ceil(perSecond), by } = o.checkOptions('rateLimit', rateLimitOptions, options)
  const buckets = new LRUCache<string, RateLimit>({ max: 10_000, memoMethod: () => new RateLimit(burst, perSecond) })
  const take = (key: string, what: string): void => {
    if (!buckets.memo(key).take())
      throw new ManyhandsError('rate-limited', `${what} is over the rate limit of ${perSecond} a second. Slow down.`)
  }
  const name = by === 'all' ? 'rate-limit' : `rate-limit:${by}`
  if (by === 'connection') return { name, accept: ({ address }) => void take(address, 'Connecting') }
  return {
    name,
    async wrapCall(call, next) {
      const keys = { all: '', method: nameOf(call), caller: call.caller?.token || call.caller?.address || '' }
      take(keys[by], nameOf(call))
      return next()
    },
  }
}

function addressList(entries: string[]): (address: string) => boolean {
  const list = new BlockList()
  const family = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4')
  for (const entry of entries) {
    const [address = '', bits] = entry.split('/')
    try {
      if (bits === undefined) list.addAddress(address, family(address))
      else list.addSubnet(address, /^\d+$/.test(bits) ? Number(bits) : -1, family(address))
    } catch (cause) {
      throw new ManyhandsError('invalid-argument', `"${entry}" is not an IP address or a range such as 10.0.0.0/8.`, {
        cause,
      })
    }
  }
  return (address) => isIP(address) > 0 && list.check(address, family(address))
}

/** Accepts connections only from these addresses and CIDR ranges. */
export function allowList(addresses: string[]): Plugin {
  const listed = addressList(addresses)
  return { name: 'allow-list', accept: ({ address }) => listed(address) }
}

/** Refuses connections from these addresses and CIDR ranges. */
export function denyList(addresses: string[]): Plugin {
  const listed = addressList(addresses)
  return { name: 'deny-list', accept: ({ address }) => !listed(address) }
}

/** Gives methods or whole services other names: `{ 'Math.Times': 'Arith.Mul', Sums: 'Arith' }`. */
export function alias(aliases: Record<string, string>): Plugin {
  const real = new Map(Object.entries(aliases))
  return {
    name: 'alias',
    wrapCall(call, next) {
      const method = real.get(`${call.service}.${call.method}`)
      ;[call.service, call.method] = method ? splitName(method) : [real.get(call.service) ?? call.service, call.method]
      return next()
    },
  }
}

function timed(name: string, report: (call: Call, ms: number, failure: string | undefined) => void): Plugin {
  return {
    name,
    async wrapCall(call, next) {
      const startedMs = performance.now()
      let failure: string | undefined
      try {
        return await next()
      } catch (error) {
        failure = error instanceof ManyhandsError ? error.code : 'service-failed'
        throw error
      } finally {
        report(call, performance.now() - startedMs, failure)
      }
    },
  }
}

/** Counts the calls, errors and time of each method. A master has these at /metrics without it. */
export function metrics(): Plugin & { snapshot(): Record<string, MethodFigures> } {
  const stats = new MethodStats()
  const snapshot = (): Record<string, MethodFigures> => structuredClone(Object.fromEntries(stats.figures))
  return { ...timed('metrics', (call, ms, failure) => stats.record(nameOf(call), ms, failure !== undefined)), snapshot }
}

/** Writes a line for each call, to stderr unless given `write`. Arguments and metadata are left out: they may be secret. */
export function requestLog(write: (line: string) => void = console.error): Plugin {
  return timed('request-log', (call, ms, failure = 'ok') => {
    write(
      `${nameOf(call)} ${failure} ${ms.toFixed(1)} ms request=${plainLine(call.requestId)}${call.node ? ` node=${call.node.name}` : ''}`,
    )
  })
}
