/** Many workers in one process. They speak the protocol over real links, and have no sandboxes. */
import { once } from 'node:events'
import { type DataChannel, PeerConnection } from 'node-datachannel'
import { WebSocket } from 'ws'
import { parseAddress, socketUrl } from '../../shared/address.ts'
import { randomHex } from '../../shared/bytes.ts'
import { Link } from '../../shared/links/link.ts'
import { openSocket } from '../../shared/links/websocket-link.ts'
import { EDITION } from '../../shared/protocol/editions.ts'
import { PROTOCOL_VERSION } from '../../shared/protocol/messages.ts'
import { Peer } from '../../shared/protocol/peer.ts'
import { descriptionSignal } from '../../shared/protocol/signalling.ts'
import { count, inFlight } from '../harness.ts'
import { type Traits, waitingVolunteer } from './waiting-volunteer.ts'

/** `bare` stops at the open data channel. `leave` has each one go as soon as it has joined. */
export interface Order extends Partial<Traits> {
  url: string
  size: number
  transport: 'webrtc' | 'websocket' | 'bare'
  leave?: boolean
}

export interface Tally {
  seconds: number
  batches: number
  dropped: number
}

const HANDSHAKES_AT_ONCE = 60
const tally: Tally = { seconds: 0, batches: 0, dropped: 0 }

class ChannelLink extends Link {
  readonly transport = 'webrtc'
  readonly connection = new PeerConnection('', { iceServers: [], bindAddress: '127.0.0.1' })
  channel: DataChannel | undefined
  socket: WebSocket | undefined

  static async open(base: URL): Promise<Link> {
    const link = new ChannelLink()
    const socket = new WebSocket(socketUrl(base, 'peerjs?id=crowd'))
    link.socket = socket.on('message', (data) => {
      const { type, payload } = JSON.parse(String(data))
      if (type === 'ANSWER' && link.open) link.connection.setRemoteDescription(payload.sdp.sdp, 'answer')
      if (type === 'CANDIDATE' && link.open) link.connection.addRemoteCandidate(payload.candidate.candidate, '0')
    })
    await once(socket, 'open')
    const route = { src: 'crowd', dst: 'master', connectionId: 'c' }
    link.connection.onLocalDescription((sdp) => socket.send(descriptionSignal(route, 'offer', sdp)))
    const channel = link.connection.createDataChannel('')
    link.channel = channel
    channel.onMessage((data) => link.receive(data))
    channel.onClosed(() => link.close())
    const isOpen = await new Promise((resolve) => {
      channel.onOpen(() => resolve(true))
      setTimeout(resolve, 5000, false)
    })
    if (!isOpen) link.close()
    return isOpen ? link : ChannelLink.open(base)
  }

  get bufferedBytes(): number {
    return 0
  }

  protected transmit(frame: Uint8Array): void {
    this.channel?.sendMessageBinary(Buffer.from(frame))
  }

  protected release(): void {
    this.channel?.close()
    this.connection.close()
    this.socket?.close()
  }
}

async function join({ url, transport, leave, slots = 1, taskMs = 0, ...traits }: Order): Promise<void> {
  const { base, key } = parseAddress(url)
  const link =
    transport === 'websocket'
      ? await openSocket(WebSocket, base, new AbortController().signal)
      : await ChannelLink.open(base)
  if (transport === 'bare') return
  const peer = new Peer(link)
  peer.handlers = waitingVolunteer(peer, { slots, taskMs, ...traits }, () => tally.batches++)
  const worker = {
    secret: randomHex(16),
    instance: '',
    name: 'crowd',
    kind: 'node' as const,
    slots,
    tags: [],
    weight: 1,
  }
  const edition = traits.released ? undefined : EDITION
  await peer.request('hello', { protocol: PROTOCOL_VERSION, key, worker, edition })
  if (leave) await peer.close()
  else void peer.closed.then(() => tally.dropped++)
}

process.on('message', async (order: Order | 'tally') => {
  if (order !== 'tally') {
    const startedMs = performance.now()
    await inFlight(count(order.size), HANDSHAKES_AT_ONCE, () => join(order))
    tally.seconds = (performance.now() - startedMs) / 1000
  }
  process.send?.(tally)
})
process.send?.('ready')
