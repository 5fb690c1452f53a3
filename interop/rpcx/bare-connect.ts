import type { Server } from 'node:http'
import type { Socket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import { LIMITS } from '../../shared/limits.ts'

const FROM_GO = Buffer.from('CONNECT /_rpcx_ HTTP/1.0\n\n')
const STANDARD = Buffer.from('CONNECT /_rpcx_ HTTP/1.0\r\n\r\n')

/** Go's client ends its CONNECT with bare line feeds, which Node's parser refuses. This corrects it on the way there. */
export function acceptBareConnect(server: Server): void {
  const event = server instanceof TlsServer ? 'secureConnection' : 'connection'
  const parsers = server.listeners(event)
  server.removeAllListeners(event).on(event, (socket: Socket) => {
    let head: Buffer = Buffer.alloc(0)
    const drop = (): void => void socket.destroy()
    const silence = setTimeout(drop, LIMITS.handshakeMs)
    const look = (chunk: Buffer): void => {
      head = head.length > 0 ? Buffer.concat([head, chunk]) : chunk
      const agrees = head.subarray(0, FROM_GO.length).equals(FROM_GO.subarray(0, head.length))
      if (agrees && head.length < FROM_GO.length) return
      clearTimeout(silence)
      socket.off('data', look).off('end', drop).off('error', drop).pause()
      socket.unshift(agrees ? Buffer.concat([STANDARD, head.subarray(FROM_GO.length)]) : head)
      for (const parse of parsers) parse.call(server, socket)
      socket.resume()
    }
    socket.on('data', look).on('end', drop).on('error', drop)
    socket.once('close', () => clearTimeout(silence))
  })
}
