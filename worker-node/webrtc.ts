import { createRequire } from 'node:module'
import type SimplePeer from 'simple-peer'
import { WebSocket } from 'ws'
import { socketUrl } from '../shared/address.ts'
import { randomHex } from '../shared/bytes.ts'
import { ManyhandsError, messageOf } from '../shared/errors.ts'
import { LIMITS } from '../shared/limits.ts'
import { Link } from '../shared/links/link.ts'
import { descriptionSignal, MASTER_PEER_ID, parseSignal } from '../shared/protocol/signalling.ts'
import { onAbort } from '../shared/signals.ts'

/** Opens a data channel to the master at `base`, with simple-peer on wrtc. */
export async function openDataChannel(base: URL, signal: AbortSignal): Promise<Link> {
  const link = new SimplePeerLink(base)
  const unlisten = onAbort(signal, (error) => link.fail(error))
  await link.opened.finally(unlisten)
  return link
}

function createPeer(): SimplePeer.Instance {
  const require = createRequire(import.meta.url)
  let wrtc: SimplePeer.Options['wrtc']
  try {
    wrtc = require('@roamhq/wrtc')
  } catch (cause) {
    throw new ManyhandsError('unreachable', `wrtc cannot load here: ${messageOf(cause).split('\n')[0]}`, { cause })
  }
  const Peer: typeof SimplePeer = require('simple-peer')
  // Left to itself, simple-peer would ask public STUN servers, and keep the process alive with a 5 s timer.
  return new Peer({ initiator: true, wrtc, config: { iceServers: [] }, iceCompleteTimeout: 1 })
}

class SimplePeerLink extends Link {
  readonly transport = 'webrtc'
  readonly opened: Promise<void>
  readonly #peer = createPeer()
  readonly #socket: WebSocket
  #mostBuffered = 0
  #reject: (error: Error) => void = () => {}

  constructor(base: URL) {
    super()
    const route = { src: randomHex(12), dst: MASTER_PEER_ID, connectionId: `dc_${randomHex(6)}` }
    const url = socketUrl(base, `peerjs?key=peerjs&id=${route.src}&token=${randomHex(6)}`)
    const socket = new WebSocket(url, { maxPayload: LIMITS.helloBytes })
    this.#socket = socket
    const offer = new Promise<string>((resolve) => {
      // The master needs no candidates of ours: it learns our address from the first packet.
      this.#peer.on('signal', (data) => data.type === 'offer' && resolve(data.sdp ?? ''))
    })
    let connected = false
    socket.on('message', (data) => {
      const message = parseSignal(String(data))
      if (this.#peer.destroyed) return
      if (message?.type === 'OPEN') void offer.then((sdp) => socket.send(descriptionSignal(route, 'offer', sdp)))
      if (message?.type === 'ANSWER') this.#peer.signal({ type: 'answer', sdp: message.payload.sdp.sdp })
      if (message?.type === 'CANDIDATE') {
        const candidate = { ...message.payload.candidate, sdpMLineIndex: 0 } as RTCIceCandidate
        this.#peer.signal({ type: 'candidate', candidate })
      }
    })
    // The socket stays open, because its end is the first sign that the master's process has died.
    socket.on('close', () => (connected ? this.doubt() : this.fail(new Error('signalling was refused'))))
    socket.on('error', (error) => connected || this.fail(error))
    this.#peer.on('data', (data) => this.receive(data))
    this.#peer.on('error', (error) => this.fail(error))
    this.#peer.on('close', () => this.fail(new Error('the data channel closed')))
    this.opened = new Promise((resolve, reject) => {
      this.#reject = reject
      this.#peer.on('connect', () => {
        connected = true
        resolve()
      })
    })
  }

  get bufferedBytes(): number {
    // Asking wrtc blocks on another thread, so it is asked only when the answer could matter.
    if (this.#mostBuffered >= LIMITS.linkBufferBytes) this.#mostBuffered = this.#peer.bufferSize
    return this.#mostBuffered
  }

  fail(error: Error): void {
    this.#reject(error)
    this.close()
  }

  protected transmit(frame: Uint8Array): void {
    this.#mostBuffered += frame.length
    this.#peer.send(frame)
  }

  protected release(): void {
    this.#socket.terminate()
    this.#peer.destroy()
  }
}
