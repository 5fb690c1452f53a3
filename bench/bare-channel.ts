import { once } from 'node:events'
import { type DataChannel, PeerConnection } from 'node-datachannel'
import type { Defer } from './harness.ts'
import { fork } from './product.ts'

const MESSAGE_BYTES = 65_536

/**
 * From node-datachannel to simple-peer on wrtc, as from a master to a Node worker. It returns the function that sends
 * `bytes` in all, and resolves once they have arrived, or with `echoes` once they have come back.
 */
export async function bareChannel(
  defer: Defer,
  bytes: number,
  echoes = false,
): Promise<(parts: Uint8Array[]) => Promise<unknown>> {
  const { child, greeting: offer } = await fork(defer, 'peers/channel.js', String(echoes ? 0 : bytes))
  const connection = new PeerConnection('', { iceServers: [] })
  defer(() => connection.close())
  connection.onGatheringStateChange(
    (state) => state === 'complete' && child.send(String(connection.localDescription()?.sdp)),
  )
  const opening = new Promise<DataChannel>((resolve) => connection.onDataChannel(resolve))
  connection.setRemoteDescription(offer, 'offer')
  const channel = await opening
  defer(() => channel.close())
  channel.setBufferedAmountLowThreshold(2 ** 19)
  return (parts) => {
    const messages = parts.flatMap(({ buffer, byteOffset, length }) =>
      Array.from({ length: Math.ceil(length / MESSAGE_BYTES) }, (_, i) =>
        Buffer.from(buffer, byteOffset + i * MESSAGE_BYTES, Math.min(MESSAGE_BYTES, length - i * MESSAGE_BYTES)),
      ),
    )
    let [next, away] = [0, 0]
    const pump = (): void => {
      // wrtc closes a channel that has too much waiting, so what is to come back is bounded too.
      for (; next < messages.length && channel.bufferedAmount() < 2 ** 20 && !(echoes && away > 2 ** 22); next++) {
        away += messages[next]?.length ?? 0
        channel.sendMessageBinary(messages[next] as Buffer)
      }
    }
    channel.onBufferedAmountLow(pump)
    pump()
    if (!echoes) return once(child, 'message')
    return new Promise((resolve) =>
      channel.onMessage((message) => {
        away -= (message as Buffer).length
        pump()
        if (away === 0) resolve(undefined)
      }),
    )
  }
}
