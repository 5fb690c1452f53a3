import { unbracketed } from '../server-url.ts'

/** rpcx's `network@address`, taken apart. */
export interface RpcxAddress {
  network: string
  /** `host:port`, with the path of a WebSocket, or the path of a Unix socket. */
  place: string
}

/** As in Go, no network means TCP, and no host means this machine. */
export function parseRpcxAddress(address: string): RpcxAddress {
  const [, network = 'tcp', place = ''] = /^(?:(\w+)@)?(.*)$/s.exec(address) ?? []
  return { network, place: network !== 'unix' && place.startsWith(':') ? `localhost${place}` : place }
}

export function socketOptions({
  network,
  place,
}: RpcxAddress): { path: string } | { host: string; port: number; family: number } {
  if (network === 'unix') return { path: place }
  if (!/^(tcp[46]?|http)$/.test(network)) throw new Error(`the network ${network} is not supported`)
  const [, host, port] = /^(.+):(\d+)(?:\/.*)?$/.exec(place) ?? []
  if (!host) throw new Error('it has no port')
  return { host: unbracketed(host), port: Number(port), family: Number(/\d$/.exec(network) ?? 0) }
}
