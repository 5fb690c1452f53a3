import type { DataChannel, PeerConnection, RtcConfig } from 'node-datachannel'
import { ownRequire } from '../../../interop/system/installed.ts'
import { firstLineOf } from '../../../shared/errors.ts'
import { LIMITS } from '../../../shared/limits.ts'
import { Link } from '../../../shared/links/link.ts'
import { candidateSignal, descriptionSignal, type Route } from '../../../shared/protocol/signalling.ts'

const native = (): typeof import('node-datachannel') => ownRequire()('node-datachannel')

/** Why this master cannot speak WebRTC, if it cannot. The native library has no build for some systems. */
export function webRtcObstacle(): string | undefined {
  try {
    return void native()
  } catch (error) {
    return `WebRTC is off, because node-datachannel cannot load here (${firstLineOf(error)}).`
  }
}

interface Answering {
  route: Route
  signal(text: string): void
  /** Where the master can be reached, besides what ICE finds by itself: each an address, a space and a port. */
  addresses?: string[]
  opened(): void
  released(): void
}

/** The master's end of one data channel. */
export class DataChannelLink extends Link {
  readonly transport = 'webrtc'
  override readonly copies = true
  readonly #connection: PeerConnection
  readonly #released: () => void
  #mid = '0'
  #channel: DataChannel | undefined

  constructor(config: RtcConfig, { route, signal, addresses = [], opened, released }: Answering) {
    super()
    const connection = new (native().PeerConnection)('', config)
    this.#connection = connection
    this.#released = released
    connection.onLocalDescription((sdp) => {
      this.#mid = /^a=mid:(\S+)/m.exec(sdp)?.[1] ?? '0'
      signal(descriptionSignal(route, 'answer', sdp))
      for (const [i, address] of addresses.entries())
        signal(candidateSignal(route, `candidate:9${i} 1 UDP ${2130706431 - i} ${address} typ host`, this.#mid))
    })
    connection.onLocalCandidate((candidate, mid) => signal(candidateSignal(route, candidate.replace(/^a=/, ''), mid)))
    // `disconnected` is left out: ICE often comes back from it, and heartbeats tell when it does not.
    connection.onStateChange((state) => (state === 'failed' || state === 'closed') && this.close())
    connection.onDataChannel((channel) => {
      if (this.#channel || !this.open || !channel.isOpen()) {
        channel.onClosed(() => {})
        channel.close()
        this.close()
        return
      }
      this.#channel = channel
      channel.onClosed(() => this.close())
      channel.onError(() => this.close())
      channel.onMessage((data) => this.receive(data))
      channel.setBufferedAmountLowThreshold(LIMITS.linkBufferBytes / 2)
      channel.onBufferedAmountLow(() => this.listener?.drained())
      opened()
    })
  }

  answer(offer: string): void {
    try {
      this.#connection.setRemoteDescription(offer, 'offer')
    } catch {
      this.close()
    }
  }

  addCandidate(candidate: string): void {
    try {
      this.#connection.addRemoteCandidate(candidate, this.#mid)
    } catch {
      // Another of the caller's candidates may serve.
    }
  }

  get remoteIp(): string {
    return this.#connection.getSelectedCandidatePair()?.remote.address ?? ''
  }

  get connected(): boolean {
    return this.#channel !== undefined
  }

  get bufferedBytes(): number {
    return this.#channel?.isOpen() ? this.#channel.bufferedAmount() : 0
  }

  protected transmit(frame: Uint8Array): void {
    this.#channel?.sendMessageBinary(Buffer.from(frame.buffer, frame.byteOffset, frame.length))
  }

  protected release(): void {
    // Either one left open would keep the process alive.
    this.#channel?.close()
    this.#connection.close()
    this.#released()
  }
}
