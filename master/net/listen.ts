import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import type { AddressInfo, Server } from 'node:net'
import { networkInterfaces } from 'node:os'
import { LRUCache } from 'lru-cache'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { sleep } from '../../shared/time.ts'

/** With port 0, how many TCP ports to try before one is found whose UDP twin is free too. */
const PORT_ATTEMPTS = 20
const RELEASE_MS = 30
/** UDP ports that the native library still had when their master closed. A new master in this process shares them. */
const lingering = new LRUCache<number, true>({ max: 1024, ttl: 60_000 })

export function isWildcard(address: string): boolean {
  return address === '0.0.0.0' || address === '::'
}

/** Listens on a TCP port whose number is free for UDP as well. */
export async function listen(server: Server, host: string, port: number): Promise<AddressInfo> {
  for (let attempt = 1; ; attempt++) {
    try {
      await once(server.listen(port, host), 'listening')
      const address = server.address() as AddressInfo
      if (!lingering.has(address.port)) await checkUdp(address)
      return address
    } catch (error) {
      const protocol = server.listening ? 'UDP' : 'TCP'
      await new Promise((resolve) => server.close(resolve))
      const refusal = listenError(error, protocol, host, port)
      if (refusal.code !== 'port-in-use' || port !== 0 || attempt >= PORT_ATTEMPTS) throw refusal
    }
  }
}

/** The native library lets go of its UDP port on a thread of its own, and takes seconds if a peer has vanished. */
export async function udpReleased(address: AddressInfo): Promise<void> {
  const isFree = (): Promise<boolean> =>
    checkUdp(address).then(
      () => true,
      () => false,
    )
  for (const untilMs = Date.now() + RELEASE_MS; !(await isFree()); await sleep(5)) {
    if (Date.now() > untilMs) return void lingering.set(address.port, true)
  }
}

async function checkUdp({ address, family, port }: AddressInfo): Promise<void> {
  const socket = createSocket(family === 'IPv6' ? 'udp6' : 'udp4')
  try {
    await once(socket.bind(port, address), 'listening')
  } finally {
    await new Promise<void>((resolve) => socket.close(resolve))
  }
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

/** The host to put in a link: for a master on every interface, an address that its neighbours can reach. */
export function linkHost(host: string): string {
  if (!isWildcard(host)) return host.includes(':') ? `[${host}]` : host
  const addresses = Object.values(networkInterfaces()).flat()
  return addresses.find((address) => address?.family === 'IPv4' && !address.internal)?.address ?? '127.0.0.1'
}
