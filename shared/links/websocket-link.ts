import { socketUrl } from '../address.ts'
import { ManyhandsError } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import { onAbort } from '../signals.ts'
import { Link } from './link.ts'

/** What a browser's WebSocket and the `ws` package have in common. */
export interface Socket {
  binaryType: string
  readonly bufferedAmount: number
  send(data: string | Uint8Array<ArrayBuffer>): void
  close(): void
  /** Only in `ws`: closes without waiting for the other end to agree. */
  terminate?(): void
  addEventListener(type: 'open' | 'close', listener: () => void): void
  addEventListener(type: 'error', listener: (event: object) => void): void
  addEventListener(type: 'message', listener: (event: { data: unknown }) => void): void
}

export class WebSocketLink extends Link {
  readonly transport = 'websocket'
  readonly #socket: Socket

  constructor(socket: Socket) {
    super()
    this.#socket = socket
    if (socket.binaryType === 'blob') socket.binaryType = 'arraybuffer'
    socket.addEventListener('message', ({ data }) => this.receive(data))
    socket.addEventListener('error', () => this.close())
    socket.addEventListener('close', () => this.close())
  }

  get bufferedBytes(): number {
    return this.#socket.bufferedAmount
  }

  protected transmit(frame: Uint8Array): void {
    this.#socket.send(frame as Uint8Array<ArrayBuffer>)
  }

  protected release(): void {
    dropSocket(this.#socket)
  }
}

function dropSocket(socket: Socket): void {
  if (socket.terminate) socket.terminate()
  else socket.close()
}

/** A browser's WebSocket, which takes no options, or that of the `ws` package. */
type SocketClass = new (url: string, protocols: string[], options: { maxPayload: number }) => Socket

/** Opens a link to the master at `base`. */
export async function openSocket(WebSocket: SocketClass, base: URL, signal: AbortSignal): Promise<Link> {
  const socket = new WebSocket(socketUrl(base, 'link'), [], { maxPayload: LIMITS.frameBytes })
  return new WebSocketLink(await opened(socket, signal))
}

/** Resolves once `socket` is open. */
export function opened<S extends Socket>(socket: S, signal: AbortSignal): Promise<S> {
  return new Promise((resolve, reject) => {
    socket.addEventListener('error', (event) => {
      unlisten()
      reject(new ManyhandsError('unreachable', (event as { message?: string }).message || 'the connection failed'))
    })
    const unlisten = onAbort(signal, (error) => {
      reject(error)
      dropSocket(socket)
    })
    socket.addEventListener('open', () => {
      unlisten()
      resolve(socket)
    })
  })
}
