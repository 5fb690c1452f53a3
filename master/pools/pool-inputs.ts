import { concat } from '../../shared/bytes.ts'
import { ManyhandsError, present } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Params } from '../../shared/protocol/messages.ts'
import { SpanTable } from '../../shared/span-table.ts'
import { type Pack, scanPack } from '../../shared/values/scan.ts'
import { sha256 } from '../assets/assets.ts'
import type { Span } from '../scheduler/events.ts'

export interface Round {
  number: number
  shared: { hash: string; bytes: Uint8Array } | undefined
  /** The workers' links that have been sent `shared`. */
  sentTo: WeakSet<object>
}

interface Chunk extends Span {
  round: Round
  position: number
  pack: Pack
  /** Its inputs that have no result, and have not been withdrawn. */
  left: number
}

/** The inputs of a pool that are still in play, with their rounds. */
export class PoolInputs {
  readonly #chunks = new SpanTable<Chunk>()
  readonly #rounds = new Map<number, Round>()
  #count = 0
  #bytes = 0

  /** Returns nothing for inputs that it has already, and otherwise whether they go on from those before them. */
  add({ start, count, round: number, position, sharedBytes, body }: Params<'push'>): { joins: boolean } | undefined {
    if (count === 0 || this.#chunks.overlapping({ start, count }).length > 0) return undefined
    // A script keeps within half of this, but for one largest value.
    if (this.#count + this.#rounds.size > 2 * LIMITS.poolInputs || this.#bytes > 2 * LIMITS.poolBytes)
      throw new ManyhandsError('limit-exceeded', 'The pool has too much under way. Run fewer rounds at once.')
    const pack = scanPack(body.subarray(sharedBytes), count)
    const round = this.#rounds.get(number) ?? this.#addRound(number, body.subarray(0, sharedBytes))
    this.#chunks.add({ start, count, round, position, pack, left: count })
    this.#count += count
    this.#bytes += pack.bytes.length
    const before = this.#chunks.at(start - 1)
    return { joins: before?.round === round && before.position + before.count === position }
  }

  /** Inputs of one batch are always of one round. */
  read(span: Span): { round: Round; body: Uint8Array } {
    const parts = this.#chunks.overlapping(span)
    return { round: present(parts[0])[0].round, body: concat(parts.map(([{ pack }, from, to]) => pack.cut(from, to))) }
  }

  positionOf(index: number): number {
    const chunk = this.#chunks.at(index)
    return chunk ? chunk.position + index - chunk.start : index
  }

  has(span: Span): boolean {
    return this.#chunks.overlapping(span).length > 0
  }

  settle(span: Span): void {
    for (const [chunk, from, to] of this.#chunks.overlapping(span)) {
      chunk.left -= to - from
      if (chunk.left > 0) continue
      this.#chunks.delete(chunk)
      this.#count -= chunk.count
      this.#bytes -= chunk.pack.bytes.length
    }
  }

  endRound(number: number): void {
    this.#bytes -= this.#rounds.get(number)?.shared?.bytes.length ?? 0
    this.#rounds.delete(number)
  }

  sharedValue(hash: string): Uint8Array | undefined {
    for (const { shared } of this.#rounds.values()) if (shared?.hash === hash) return shared.bytes
    return undefined
  }

  #addRound(number: number, bytes: Uint8Array): Round {
    const round = {
      number,
      shared: bytes.length > 0 ? { hash: sha256(bytes), bytes } : undefined,
      sentTo: new WeakSet(),
    }
    this.#rounds.set(number, round)
    this.#bytes += bytes.length
    return round
  }
}
