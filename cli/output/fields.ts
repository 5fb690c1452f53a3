/** A result, and the input that is kept beside it, as named fields. */
import { freeName } from '../../client/input/table/header.ts'
import { TaskError } from '../../shared/errors.ts'
import { typeName } from '../../shared/values/format.ts'

export type Side = 'input' | 'result' | 'failure'

export interface Field {
  side: Side
  name: string
  value: unknown
}

/** In the order of their claim to a name. */
export const SIDES: Side[] = ['input', 'result', 'failure']

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && typeName(value) === 'Object'
}

/** An object's own fields; or else one `value`, or for a failure one `error`. */
export function fieldsOf(result: unknown, input: object | undefined): Field[] {
  const of = (side: Side, record: object): Field[] =>
    Object.entries(record).map(([name, value]) => ({ side, name, value }))
  const own =
    result instanceof TaskError
      ? of('failure', { error: result })
      : of('result', isRecord(result) ? result : { value: result })
  return input ? [...of('input', input), ...own] : own
}

/** Where two sides have one name, the later gets another: `price_result`, or `failure` for `error`. */
export function distinctNames(fields: Omit<Field, 'value'>[]): string[] {
  const taken = new Set(fields.map(({ name }) => name))
  if (taken.size === fields.length) return [...taken]
  return fields.map(({ side, name }) => {
    if (!fields.some((other) => other.name === name && SIDES.indexOf(other.side) < SIDES.indexOf(side))) return name
    const free = freeName(side === 'failure' ? side : `${name}_result`, taken)
    taken.add(free)
    return free
  })
}
