import {
  asyncBufferFromFile,
  type FileMetaData,
  parquetMetadataAsync,
  parquetReadObjects,
  parquetSchema,
} from 'hyparquet'
import { compressors } from 'hyparquet-compressors'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { setOwn, typeName } from '../../shared/values/format.ts'
import { toJson } from '../../shared/values/tagged-json.ts'
import type { ReadOptions } from './options.ts'
import { type Contents, copyToDisk, type Entry, type Source } from './source.ts'
import { textColumnsOf } from './table/header.ts'

/** Reads one row group at a time. */
export async function readParquet(given: Source, options: ReadOptions): Promise<Contents> {
  const source: Source = { ...given, unit: 'row' }
  const refuse = (cause: unknown): never => {
    const message = `${source.name} cannot be read as Parquet (${messageOf(cause)}). If it is whole and in another format, use --format.`
    throw new ManyhandsError('invalid-value', message, { cause })
  }
  const file = await asyncBufferFromFile(source.path ?? (await copyToDisk(source)).path)
  const metadata: FileMetaData = await parquetMetadataAsync(file).catch(refuse)
  const columns = parquetSchema(metadata).children.map(({ element }) => element.name)
  const isText = textColumnsOf(source, columns, options)
  async function* entries(): AsyncGenerator<Entry[]> {
    let rowStart = 0
    for (const group of metadata.row_groups) {
      const rowEnd = rowStart + Number(group.num_rows)
      // Without `utf8: false`, a column of bytes, such as pictures, would be decoded as text.
      const rows = await parquetReadObjects({ file, metadata, compressors, rowStart, rowEnd, utf8: false }).catch(
        refuse,
      )
      yield rows.map((row, i) => {
        const value: Record<string, unknown> = {}
        for (const [at, name] of columns.entries()) setOwn(value, name, (isText[at] ? asText : plain)(row[name]))
        return { value, line: rowStart + i + 1 }
      })
      rowStart = rowEnd
    }
  }
  return { source, entries: entries(), count: Number(metadata.num_rows), columns }
}

/** A 64-bit integer is a number wherever that is exact, as it is in JSON. */
function plain(value: unknown): unknown {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value
  if (typeof value !== 'object' || value === null) return value ?? null
  if (Array.isArray(value) || (ArrayBuffer.isView(value) && !(value instanceof Uint8Array)))
    return Array.from(value as unknown[], plain)
  return typeName(value) === 'Object'
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item)]))
    : value
}

function asText(value: unknown): string {
  if (value instanceof Uint8Array) return new TextDecoder().decode(value)
  if (value instanceof Date) return value.toJSON()
  return typeof value === 'object' && value ? toJson(plain(value)) : String(value ?? '')
}
