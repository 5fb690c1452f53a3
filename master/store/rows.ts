import type { Parameter } from './database.ts'

const MOST_ROWS = 128

/**
 * Many rows in few statements. Each group is a `VALUES` list, whose columns are `column1` and so on, and its parameters.
 * Their lengths are powers of two, so that an engine has few statements to prepare. `row` is one row's placeholders.
 */
export function* inGroups(rows: Parameter[][], row: string): Generator<[values: string, parameters: Parameter[]]> {
  for (let at = 0, size = MOST_ROWS; at < rows.length; at += size) {
    while (size > rows.length - at) size /= 2
    yield [`VALUES ${new Array(size).fill(`(${row})`).join(', ')}`, rows.slice(at, at + size).flat()]
  }
}

/** A placeholder for a whole number, where PostgreSQL cannot infer the type. */
export const WHOLE = 'CAST(? AS BIGINT)'
