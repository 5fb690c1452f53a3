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
  const remedy = 'Use an address of this machine, or 0.0.0.0 for all of them, and a port above 1023.'
  return new ManyhandsError('invalid-argument', `Cannot listen on ${host}:${port} (${messageOf(cause)}). ${remedy}`, {
    cause,
  })
}

/** The host to put in a link: for a server on every interface, an address that its neighbours can reach. */
export function linkHost(host: string): string {
  if (!isWildcard(host)) return host.includes(':') ? `[${host}]` : host
  const addresses = Object.values(networkInterfaces()).flat()
  return addresses.find((address) => address?.family === 'IPv4' && !address.internal)?.address ?? '127.0.0.1'
}
