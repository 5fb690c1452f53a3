import { Failure, TaskError } from '../shared/errors.ts'
import type { Reply } from '../shared/protocol/messages.ts'
import { PackReader } from '../shared/values/reader.ts'
import type { SourceOf } from './input/located.ts'

/** Consecutive results, from input `start` on. */
export interface Results<T> {
  start: number
  values: T[]
}

export function* decodeResults<T>({ spans, body }: Reply<'read'>, sourceOf?: SourceOf): Generator<Results<T>> {
  const reader = new PackReader(body)
  for (const { start, count } of spans) {
    const values: T[] = []
    for (let i = 0; i < count; i++) {
      const value = reader.read()
      values.push((value instanceof Failure ? new TaskError(start + i, value, sourceOf?.(start + i)) : value) as T)
    }
    yield { start, values }
  }
}
