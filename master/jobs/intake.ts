import { sameBytes } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import type { Params } from '../../shared/protocol/messages.ts'
import { scanPack } from '../../shared/values/scan.ts'
import type { JobRecord } from '../store/store.ts'
import type { InputReader, Scanned } from './input-reader.ts'

export function conflict(id: string, difference: string): ManyhandsError {
  return new ManyhandsError(
    'conflict',
    `Job "${id}" already exists with ${difference}. Use another id, or delete that job.`,
  )
}

/** Checks a feed against the inputs that the job already has, and returns what is new in it, if anything is. */
export async function newInputs(
  record: JobRecord,
  inputs: InputReader,
  feed: Params<'feed'>,
): Promise<Scanned | undefined> {
  const { start, count, last, body } = feed
  const pack = scanPack(body, count)
  const end = start + count
  if (start > record.fed || record.task.range) {
    throw new ManyhandsError('protocol', `Job "${record.id}" does not take inputs at ${start}.`)
  }
  if (end > (record.total ?? end) || (last && end !== (record.total ?? Math.max(end, record.fed)))) {
    throw conflict(record.id, 'a different number of inputs')
  }
  const known = Math.min(count, record.fed - start)
  const compared = record.dropsInputs ? 0 : known
  const stored = scanPack(await inputs.read(record.key, { start, count: compared }), compared)
  for (let i = 0; i < compared; i++) {
    if (!sameBytes(stored.cut(i, i + 1), pack.cut(i, i + 1)))
      throw conflict(record.id, `a different input ${start + i}`)
  }
  if (known === count && (!last || record.total !== undefined)) return undefined
  return { start: start + known, pack: pack.slice(known, count) }
}
