import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { type DataChannel, PeerConnection } from 'node-datachannel'
import { type Defer, Rounds, type Row } from '../harness.ts'
import { fork, startCluster } from '../product.ts'

const BYTES = 100_000_000
const MESSAGE_BYTES = 65_536

/** From node-datachannel to simple-peer on wrtc, as from a master to a Node worker. */
async function bareChannel(defer: Defer): Promise<(bytes: Buffer) => Promise<unknown>> {
  const { child, greeting: offer } = await fork(defer, 'peers/channel.js', String(BYTES))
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
  return (bytes) => {
    let at = 0
    const pump = (): void => {
      for (; at < bytes.length && channel.bufferedAmount() < 2 ** 20; at += MESSAGE_BYTES)
        channel.sendMessageBinary(bytes.subarray(at, at + MESSAGE_BYTES))
    }
    channel.onBufferedAmountLow(pump)
    pump()
    return once(child, 'message')
  }
}

export const shared: Row = {
  id: 'shared',
  async run(defer) {
    const master = await startCluster(defer)
    const timed = (send: (bytes: Buffer) => Promise<unknown>) => async (): Promise<number> => {
      const bytes = randomBytes(BYTES)
      const startedMs = performance.now()
      await send(bytes)
      return BYTES / 1000 / (performance.now() - startedMs)
    }
    const onceStored: number[] = []
    const ours = async (shared: Buffer): Promise<void> => {
      const job = master.map([0], (_, ctx) => ctx.shared.at(-1), { shared })
      await job.detach()
      const storedAtMs = performance.now()
      const [last] = await job.results()
      onceStored.push(BYTES / 1000 / (performance.now() - storedAtMs))
      if (last !== shared.at(-1)) throw new Error('The task saw other data.')
    }
    const rounds = await Rounds.of(
      [
        { name: 'ours', measure: timed(ours) },
        { name: 'bare', measure: timed(await bareChannel(defer)) },
      ],
      'MB/s',
    )
    rounds.add('delivery', onceStored)
    return [
      rounds.compare('100 MB of `shared`, from submission to result, against the bare channel', 'ours', 'bare', {
        atLeast: 0.8,
      }),
      rounds.compare('100 MB of `shared`, once it is stored, against the bare channel', 'delivery', 'bare'),
    ]
  },
}
