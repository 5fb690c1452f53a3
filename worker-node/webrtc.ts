import type SimplePeer from 'simple-peer'
import { WebSocket } from 'ws'
import { ownRequire } from '../interop/system/installed.ts'
import { randomHex } from '../shared/bytes.ts'
import { firstLineOf, ManyhandsError } from '../shared/errors.ts'
import { LIMITS } from '../shared/limits.ts'
import { Link } from '../shared/links/link.ts'
import {
  asideSignal,
  candidateSignal,
  descriptionSignal,
  parseSignal,
  peerServerUrl,
  type Route,
  type Signal,
} from '../shared/protocol/signalling.ts'
import { screen, type Target } from '../shared/protocol/target.ts'
import { onAbort } from '../shared/signals.ts'

/** Opens a data channel to a master, with simple-peer on wrtc. */
export async function openDataChannel(target: Target, signal: AbortSignal): Promise<Link> {
  const link = new SimplePeerLink(target)
  const unlisten = onAbort(signal, (error) => link.fail(error))
  await link.opened.finally(unlisten)
  return link
}

function createPeer(iceServers: RTCIceServer[]): SimplePeer.Instance {
  const load = ownRequire()
  let wrtc: SimplePeer.Options['wrtc']
  try {
    wrtc = load('@roamhq/wrtc')
  } catch (cause) {
    throw new ManyhandsError(
      'unreachable',
      `wrtc cannot load here, so use the transport websocket: ${firstLineOf(cause)}`,
      { cause },
    )
  }
  const Peer: typeof SimplePeer = load('simple-peer')
  // Left to itself, simple-peer would ask public STUN servers, and keep the process alive with a 5 s timer.
  return new Peer({ initiator: true, wrtc, config: { iceServers }, iceCompleteTimeout: 1 })
}

class SimplePeerLink extends Link {
  readonly transport = 'webrtc'
  override readonly copies = true
  readonly opened: Promise<void>
  readonly #target: Target
  readonly #route: Route
  readonly #socket: WebSocket
  #peer: SimplePeer.Instance | undefined
  #connected = false
  #mostBuffered = 0
  #resolve: () => void = () => {}
  #reject: (error: Error) => void = () => {}

  constructor(target: Target) {
    super()
    this.#target = target
    this.#route = { src: randomHex(12), dst: target.id, connectionId: `dc_${randomHex(6)}` }
    const url = peerServerUrl(target.server, this.#route.src, randomHex(6))
    this.#socket = new WebSocket(url, { maxPayload: LIMITS.helloBytes })
    this.#socket.on('message', (data) => {
      const signal = parseSignal(String(data))
      try {
        if (signal && this.open && !this.#connected) this.#hear(signal)
      } catch (error) {
        this.fail(error as Error)
      }
    })
    // A socket to the master itself stays open, because its end is the first sign that the master's process has died.
    this.#socket.on('close', () => {
      if (!this.#connected) this.fail(new Error('signalling was refused'))
      else if (target.pin === undefined) this.doubt()
    })
    this.#socket.on('error', (error) => this.#connected || this.fail(error))
    this.opened = new Promise((resolve, reject) => {
      this.#resolve = resolve
      this.#reject = reject
    })
  }

  get bufferedBytes(): number {
    // Asking wrtc blocks on another thread, so it is asked only when the answer could matter.
    if (this.#mostBuffered >= LIMITS.linkBufferBytes) this.#mostBuffered = this.#peer?.bufferSize ?? 0
    return this.#mostBuffered
  }

  fail(error: Error): void {
    this.#reject(error)
    this.close()
  }

  protected transmit(frame: Uint8Array): void {
    this.#mostBuffered += frame.length
    this.#peer?.send(frame)
  }

  protected release(): void {
    this.#socket.terminate()
    this.#peer?.destroy()
  }

  #hear(signal: Signal): void {
    screen(signal, this.#target)
    if (signal.type === 'OPEN') this.#socket.send(asideSignal(this.#target.id, { knock: this.#target.knock }))
    if (signal.type === 'ANSWER') this.#peer?.signal({ type: 'answer', sdp: signal.payload.sdp.sdp })
    if (signal.type !== 'CANDIDATE') return
    const { iceServers, candidate } = signal.payload
    if (iceServers) this.#peer ??= this.#call(iceServers)
    if (candidate)
      this.#peer?.signal({ type: 'candidate', candidate: { ...candidate, sdpMLineIndex: 0 } as RTCIceCandidate })
  }

  #call(iceServers: RTCIceServer[]): SimplePeer.Instance {
    const [socket, route, outside] = [this.#socket, this.#route, this.#target.pin !== undefined]
    const peer = createPeer(iceServers)
    peer.on('signal', (data) => {
      if (data.type === 'offer') socket.send(descriptionSignal(route, 'offer', data.sdp ?? ''))
      // Only a master behind NAT needs candidates of ours. Any other learns where we are from the first packet.
      if (data.type === 'candidate' && (outside || iceServers.length > 0))
        socket.send(candidateSignal(route, data.candidate.candidate, '0'))
    })
    peer.on('data', (data) => this.receive(data))
    peer.on('error', (error) => this.fail(error))
    peer.on('close', () => this.fail(new Error('the data channel closed')))
    return peer.on('connect', () => {
      this.#connected = true
      if (outside) socket.close()
      this.#resolve()
    })
  }
}
