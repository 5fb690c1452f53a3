import * as v from 'valibot'
import { WebSocket } from 'ws'
import { openSocket } from '../shared/links/websocket-link.ts'
import type { Masters } from '../shared/masters.ts'
import * as o from '../shared/options.ts'
import type { Dialer } from '../shared/protocol/dial.ts'
import { RemoteMaster } from '../shared/protocol/remote-master.ts'
import { somePlugins } from '../shared/services/plugins.ts'
import type { Plugin } from '../shared/services/types.ts'
import { Cluster } from './cluster.ts'
import { locate, type MasterLink } from './locate.ts'

/** How a script reaches a master that runs elsewhere. */
export interface ConnectOptions {
  /** The master's token. It may come in the URL instead, as it does in the dashboard's link. */
  token?: string
  /** How long requests wait for a master that has gone, before they fail with `unreachable`. Default: 2 minutes. */
  reconnectMs?: number
  /** Called each time the handle starts to wait for a master that has gone. */
  onReconnect?: () => void
  /** They wrap the calls that this script makes. */
  plugins?: Plugin[]
}

const connectOptions = o.optionsOf({
  token: v.optional(o.aString),
  reconnectMs: v.optional(o.aDuration, 120_000),
  plugins: v.optional(somePlugins),
  onReconnect: v.optional(o.aFunction<() => void>()),
})

/** Connects to a running master. Afterwards the handle reconnects by itself. */
export async function connect(url: MasterLink, options?: ConnectOptions): Promise<Cluster> {
  const { token, reconnectMs, plugins, onReconnect } = o.checkOptions('connect', connectOptions, options)
  const master = await openMaster(await locate(url), token, reconnectMs)
  master.onReconnect = onReconnect
  return new Cluster(master, (goodbyes) => master.close(goodbyes), plugins)
}

export async function openMaster(
  masters: Masters,
  token: string | undefined,
  reconnectMs: number,
): Promise<RemoteMaster> {
  const dialers = (base: URL): Dialer[] => [{ open: (signal) => openSocket(WebSocket, base, signal) }]
  const master = new RemoteMaster({ masters, dialers, hello: () => ({ token: token ?? masters.token }) }, reconnectMs)
  await master.open().catch((error) => master.close().then(() => Promise.reject(error)))
  return master
}
