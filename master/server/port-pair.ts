import { randomInt } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import type { AddressInfo, Server } from 'node:net'
import { LRUCache } from 'lru-cache'
import { listenError } from '../../interop/listening/host.ts'
import { sleep } from '../../shared/time.ts'

/** With port 0, how many TCP ports to try before one is found whose UDP twin is free too. */
const PORT_ATTEMPTS = 20
const RELEASE_MS = 30
/** UDP ports that the native library still had when their master closed. A new master in this process shares them. */
const lingering = new LRUCache<number, true>({ max: 1024, ttl: 60_000 })

/** Listens on a TCP port whose number is free for UDP as well. */
export async function listen(server: Server, host: string, port: number): Promise<AddressInfo> {
  for (let attempt = 1; ; attempt++) {
    try {
      // Windows hands out TCP ports in order, and may have reserved hundreds in a row for UDP.
      await once(server.listen(attempt > 1 ? randomInt(49_152, 65_536) : port, host), 'listening')
      const address = server.address() as AddressInfo
      if (!lingering.has(address.port)) await checkUdp(address)
      return address
    } catch (error) {
      const protocol = server.listening ? 'UDP' : 'TCP'
      await new Promise((resolve) => server.close(resolve))
      const isTaken = ['EADDRINUSE', 'EACCES'].includes((error as NodeJS.ErrnoException).code ?? '')
      if (!isTaken || port !== 0 || attempt >= PORT_ATTEMPTS) throw listenError(error, protocol, host, port)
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
