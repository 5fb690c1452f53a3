import { LIMITS } from '../../shared/limits.ts'
import type { Peer } from '../../shared/protocol/peer.ts'
import { Changes } from '../../shared/time.ts'

/** Back-pressure for one worker's assets: a few are read at a time, and only while its link takes what it is sent. */
export class Turnstile {
  readonly #peer: Peer
  readonly #changes = new Changes()
  #reading = 0

  constructor(peer: Peer) {
    this.#peer = peer
  }

  async pass(read: () => Promise<Uint8Array>): Promise<Uint8Array> {
    const hasRoom = (): boolean => this.#reading < LIMITS.blocksInFlight
    while (!hasRoom()) await this.#changes.until(hasRoom)
    this.#reading++
    try {
      if (this.#peer.queuedBytes > LIMITS.blocksInFlight * LIMITS.blockBytes) await this.#peer.flushed()
      if (this.#peer.ended) throw this.#peer.ended
      return await read()
    } finally {
      this.#reading--
      this.#changes.notify()
    }
  }
}
