import { concat } from '../../shared/bytes.ts'
import type { InputFailure } from '../../shared/protocol/records.ts'
import type { Pack } from '../../shared/values/scan.ts'
import { encodeFailure } from '../../shared/values/writer.ts'
import type { JobRecord } from '../store/store.ts'
import { FailureReader } from './stacks.ts'

const SHOWN = 5

/** What listings show of a failure. */
export function summaryOf({ index, code, name, message, stack }: InputFailure): InputFailure {
  return { index, code, name, message, stack }
}

/** One job's failures, with their stacks in terms of the task's source. */
export class Failures {
  /** The first few that the job has collected. */
  readonly first: InputFailure[] = []
  readonly #readMap: () => Promise<Uint8Array | undefined>
  #reader: FailureReader | undefined

  constructor(readMap: () => Promise<Uint8Array | undefined>) {
    this.#readMap = readMap
  }

  /** The failure that ends the job, as its record keeps it. */
  async fatal(index: number, bytes: Uint8Array): Promise<JobRecord['error']> {
    const failure = (await this.#load()).read(bytes)
    const encoded = failure.thrown && Buffer.from(encodeFailure(failure)).toString('base64')
    return { ...summaryOf({ index, ...failure }), encoded }
  }

  async makeReadable(start: number, pack: Pack): Promise<Uint8Array> {
    const reader = await this.#load()
    const readable = (_: unknown, i: number): Uint8Array => {
      if (!pack.failedAt(i)) return pack.cut(i, i + 1)
      const failure = reader.read(pack.cut(i, i + 1))
      if (this.first.length < SHOWN) this.first.push(summaryOf({ index: start + i, ...failure }))
      return encodeFailure(failure)
    }
    return concat(Array.from({ length: pack.count }, readable))
  }

  async #load(): Promise<FailureReader> {
    this.#reader ??= new FailureReader(await this.#readMap())
    return this.#reader
  }
}
