import * as v from 'valibot'
import { WebSocket } from 'ws'
import { parseAddress, socketUrl } from '../../shared/address.ts'
import { LIMITS } from '../../shared/limits.ts'
import { opened, WebSocketLink } from '../../shared/links/websocket-link.ts'
import * as o from '../../shared/options.ts'
import { RemoteMaster } from '../../shared/protocol/remote-master.ts'
import { somePlugins } from '../../shared/services/plugins.ts'
import type { Plugin } from '../../shared/services/types.ts'
import { Cluster } from './cluster.ts'

/** How a script reaches a master that runs elsewhere. */
export interface ConnectOptions {
  /** The master's token. It may come in the URL instead, as it does in the dashboard's link. */
  token?: string
  /** How long requests wait for a master that has gone, before they fail with `unreachable`. Default: 2 minutes. */
  reconnectMs?: number
  /** They wrap the calls that this script makes. */
  plugins?: Plugin[]
}

const connectOptions = o.optionsOf({
  token: v.optional(o.aString),
  reconnectMs: v.optional(o.aDuration, 120_000),
  plugins: v.optional(somePlugins),
})

/** Connects to a running master. Afterwards the handle reconnects by itself. */
export async function connect(url: string | URL, options?: ConnectOptions): Promise<Cluster> {
  const address = parseAddress(url)
  const { token = address.token, reconnectMs, plugins } = o.checkOptions('connect', connectOptions, options)
  const open = async (signal: AbortSignal): Promise<WebSocketLink> => {
    const socket = new WebSocket(socketUrl(address.base, 'link'), { maxPayload: LIMITS.frameBytes })
    return new WebSocketLink(await opened(socket, signal))
  }
  const master = new RemoteMaster({ base: address.base, dialers: [{ open }], hello: () => ({ token }) }, reconnectMs)
  await master.open()
  return new Cluster(master, (goodbyes) => master.close(goodbyes), plugins)
}
