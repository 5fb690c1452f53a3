import { createSocket } from 'node:dgram'
import { networkInterfaces } from 'node:os'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'

export function isWildcard(address: string): boolean {
  return address === '0.0.0.0' || address === '::'
}

export function listenError(cause: unknown, protocol: string, host: string, port: number): ManyhandsError {
  if (messageOf(cause).includes('EADDRINUSE')) {
    const choose = 'Stop what is using it, or choose another port (--port, or the `port` option; 0 picks a free one).'
    return new ManyhandsError('port-in-use', `${protocol} port ${port} on ${host} is already in use. ${choose}`)
  }
  const remedy =
    'Use an address of this machine, or 0.0.0.0 for all of them, and a port above 1023 that the system has not reserved.'
  return new ManyhandsError('invalid-argument', `Cannot listen on ${host}:${port} (${messageOf(cause)}). ${remedy}`, {
    cause,
  })
}

/** The hosts to put in a link, the likeliest first. For a server on every interface, that is the default route's. */
export async function linkHosts(host: string): Promise<[string, ...string[]]> {
  if (!isWildcard(host)) return [host.includes(':') ? `[${host}]` : host]
  const routed = await defaultRouteAddress()
  const [first = '127.0.0.1', ...others] = Object.values(networkInterfaces())
    .flat()
    .flatMap((each) => (each?.family === 'IPv4' && !each.internal ? each.address : []))
    .sort((a, b) => Number(b === routed) - Number(a === routed))
  return [first, ...others]
}

/** Connecting a UDP socket sends nothing, but makes the system choose a route. The address is one for documentation. */
function defaultRouteAddress(): Promise<string | undefined> {
  const socket = createSocket('udp4')
  return new Promise<string | undefined>((resolve) => {
    socket.on('error', () => resolve(undefined))
    socket.connect(9, '192.0.2.1', (error?: Error) => resolve(error ? undefined : socket.address().address))
  }).finally(() => socket.close())
}
