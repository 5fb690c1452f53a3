import { execFileSync } from 'node:child_process'
import { createSocket, type Socket } from 'node:dgram'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Defer } from './harness.ts'

/** Sends one UDP port's traffic through a relay that holds each packet for 40 to 60 ms, and keeps their order. */
export async function farAway(defer: Defer, port: number): Promise<void> {
  if (!process.env.PRIVATE_NETWORK) throw new Error('Delay is added only in the namespace that `npm run bench` makes.')
  const listen = (host: string): Socket => {
    const socket = createSocket('udp4')
      .bind(0, host)
      .on('error', () => {})
    defer(() => socket.close())
    return socket
  }
  const late = (socket: Socket, to: { port: number; address: string }): ((packet: Buffer) => void) => {
    let turn = Promise.resolve()
    let open = true
    socket.on('close', () => {
      open = false
    })
    return (packet) => {
      turn = Promise.all([turn, sleep(40 + 20 * Math.random())]).then(() =>
        open ? socket.send(packet, to.port, to.address) : undefined,
      )
    }
  }
  const front = listen('127.0.0.1')
  const paths = new Map<number, (packet: Buffer) => void>()
  front.on('message', (packet, from) => {
    const inward =
      paths.get(from.port) ?? late(listen('127.0.0.3').on('message', late(front, from)), { port, address: '127.0.0.1' })
    paths.set(from.port, inward)
    inward(packet)
  })
  await once(front, 'listening')
  const rule = `udp dport ${port} ip saddr != 127.0.0.3 dnat to 127.0.0.1:${front.address().port}`
  execFileSync('/usr/sbin/nft', [`table ip far { chain out { type nat hook output priority -100; ${rule}; }; }`])
  defer(() => execFileSync('/usr/sbin/nft', ['delete table ip far']))
}
