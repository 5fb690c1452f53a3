import pLimit from 'p-limit'
import { LIMITS } from '../../shared/limits.ts'
import type { Peer } from '../../shared/protocol/peer.ts'

/** Back-pressure for one worker's assets: a few are read at a time, and only while its link takes what it is sent. */
export function assetQueueFor(peer: Peer): <T>(read: () => Promise<T>) => Promise<T> {
  const limit = pLimit(LIMITS.blocksInFlight)
  return (read) =>
    limit(async () => {
      if (peer.queuedBytes > LIMITS.blocksInFlight * LIMITS.blockBytes) await peer.flushed()
      if (peer.ended) throw peer.ended
      return read()
    })
}
