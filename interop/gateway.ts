import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { getRequestListener, type HttpBindings } from '@hono/node-server'
import { Hono } from 'hono'
import * as v from 'valibot'
import { parseAddress } from '../shared/address.ts'
import { MASTER_LIMITS } from '../shared/limits.ts'
import * as o from '../shared/options.ts'
import { FAIL_MODES, SELECTORS } from '../shared/protocol/records.ts'
import { aLocation, newCall, withDefaults } from '../shared/services/caller.ts'
import { byDeadline } from '../shared/services/deadline.ts'
import { Plugins, somePlugins } from '../shared/services/plugins.ts'
import type { Signal } from '../shared/signals.ts'
import { callerAddress } from './listening/admission.ts'
import { allowOrigins } from './listening/cors.ts'
import { linkHosts, listenError } from './listening/host.ts'
import { createHttpServer } from './listening/http-server.ts'
import { encodePolicy, readTimeout } from './rpcx/call-policy.ts'
import { answerHttp } from './rpcx/http.ts'
import { aBreaker, serversEntries, someStrings } from './rpcx/options.ts'
import { AUTH_KEY, POLICY_KEY, type RawHandler, TIMEOUT_KEY, withoutScheme } from './rpcx/raw-call.ts'
import { RpcxServers } from './rpcx/servers.ts'
import type { Gateway, GatewayOptions } from './rpcx/types.ts'

const gatewayOptions = o.optionsOf({
  ...serversEntries,
  host: v.optional(o.aString, '127.0.0.1'),
  port: v.optional(o.wholeNumber(0, 65_535), 9981),
  registry: v.optional(o.aString, 'peer2peer://127.0.0.1:8972'),
  master: v.optional(o.aString),
  failMode: v.optional(o.oneOf(...FAIL_MODES), 'failover'),
  select: v.optional(o.oneOf(...SELECTORS), 'round-robin'),
  location: v.optional(aLocation),
  breaker: v.optional(aBreaker),
  lendToken: v.optional(o.aString),
  cors: v.optional(someStrings, []),
  plugins: v.optional(somePlugins),
})

/** A master speaks rpcx on a WebSocket of its own port, which also passes through proxies. */
export function rpcxAddress(masterUrl: string): string {
  const { protocol, host, pathname } = parseAddress(masterUrl).base
  return `${protocol === 'https:' ? 'wss' : 'ws'}@${host}${pathname.slice(0, -1)}`
}

export async function openGateway(options?: GatewayOptions): Promise<Gateway> {
  const checked = o.checkOptions('serveGateway', gatewayOptions, options)
  const { host, port, master, failMode, select, location, lendToken, cors } = checked
  const plugins = new Plugins(checked.plugins)
  const servers = await RpcxServers.open(master ? `peer2peer://${rpcxAddress(master)}` : checked.registry, {
    ...checked,
    isMaster: master !== undefined,
  })

  // A server that is a master chooses among its nodes in the same way.
  const encodedPolicy = encodePolicy({ failMode, select, location })
  const handler: RawHandler = async (raw, signal) => {
    const { [AUTH_KEY]: offered, [TIMEOUT_KEY]: timeout, ...meta } = raw.meta
    // To a plugin, a caller with no token at all would be one that has shown the master's.
    const caller = { address: raw.ip, token: withoutScheme(offered ?? '') }
    await plugins.accept({ ...caller, role: 'script' })
    const call = { ...newCall(`${raw.service}.${raw.method}`, raw.payload, meta), caller }
    const timeoutMs = readTimeout(timeout, `${raw.service}.${raw.method}`)
    const forward = async (stop: Signal): Promise<Uint8Array> => {
      const token = offered ?? lendToken
      const forwarded = {
        ...raw,
        service: call.service,
        method: call.method,
        payload: call.args as Uint8Array,
        meta: { ...call.meta, [POLICY_KEY]: encodedPolicy, ...(token && { [AUTH_KEY]: token }) },
      }
      const policy = withDefaults({
        ...(master ? { failMode: failMode === 'failfast' ? failMode : 'failover' } : { failMode, select, location }),
        timeoutMs,
      })
      const answer = await servers.call(forwarded, policy, stop)
      call.replyMeta = answer.meta
      return answer.payload
    }
    const payload = await byDeadline(
      `${raw.service}.${raw.method}`,
      timeoutMs,
      raw.oneWay ? undefined : signal,
      (stop) => plugins.wrap(call, () => forward(stop)),
    )
    return { meta: call.replyMeta, payload: payload as Uint8Array }
  }

  const app = new Hono<{ Bindings: HttpBindings }>()
  if (cors.length > 0) app.use(allowOrigins(cors))
  app.get('/healthz', (c) => c.text('ok\n'))
  app.on(['POST', 'GET', 'PUT'], '*', (c) => {
    // A site that points its own name at this machine needs no CORS, but its browser still says where the page is from.
    const foreign = c.req.header('Origin') ?? c.req.header('Sec-Fetch-Site')
    if (foreign && !cors.includes('*') && !cors.includes(foreign))
      return c.text('Pages may call this gateway only if --cors names their origin.', 403)
    return answerHttp(c.req.raw, callerAddress(c.env.incoming, false), handler, 'gateway')
  })
  const server = createHttpServer(undefined).on(
    'request',
    getRequestListener(app.fetch, { overrideGlobalObjects: false }),
  )
  server.maxConnections = MASTER_LIMITS.connections
  await once(server.listen(port, host), 'listening').catch(async (error) => {
    await servers.close()
    throw listenError(error, 'TCP', host, port)
  })
  const close = async (): Promise<void> => {
    const sweep = setInterval(() => server.closeIdleConnections(), 50)
    await new Promise((resolve) => server.close(resolve))
    clearInterval(sweep)
    await servers.close()
  }
  return {
    url: `http://${(await linkHosts(host))[0]}:${(server.address() as AddressInfo).port}`,
    close,
    [Symbol.asyncDispose]: close,
  }
}
