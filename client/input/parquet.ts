import {
  asyncBufferFromFile,
  type FileMetaData,
  parquetMetadataAsync,
  parquetReadObjects,
  parquetSchema,
  type SchemaElement,
} from 'hyparquet'
import { compressors } from 'hyparquet-compressors'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { setOwn, typeName } from '../../shared/values/format.ts'
import { toJson } from '../../shared/values/tagged-json.ts'
import type { ReadOptions } from './options.ts'
import { checkPages } from './parquet-pages.ts'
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
  const elements = (await Promise.resolve(metadata).then(parquetSchema).catch(refuse)).children.map(
    ({ element }) => element,
  )
  const columns = elements.map(({ name }) => name)
  const isText = textColumnsOf(source, columns, options)
  const readers = elements.map((element, at) => takeOverDecimal(element, isText[at]) ?? (isText[at] ? asText : plain))
  async function* entries(): AsyncGenerator<Entry[]> {
    let rowStart = 0
    for (const group of metadata.row_groups) {
      const rowEnd = rowStart + Number(group.num_rows)
      await checkPages(file, group).catch(refuse)
      // Without `utf8: false`, a column of bytes, such as pictures, would be decoded as text.
      const rows = await parquetReadObjects({ file, metadata, compressors, rowStart, rowEnd, utf8: false }).catch(
        refuse,
      )
      yield rows.map((row, i) => {
        const value: Record<string, unknown> = {}
        for (const [at, name] of columns.entries()) setOwn(value, name, readers[at]?.(row[name]))
        return { value, line: rowStart + i + 1 }
      })
      rowStart = rowEnd
    }
  }
  return { source, entries: entries(), count: Number(metadata.num_rows), columns }
}

/**
 * hyparquet rounds decimals to doubles, so this removes the column's type, and reads its whole numbers. A decimal is a
 * number wherever that is exact, and text otherwise.
 */
function takeOverDecimal(element: SchemaElement, isText = false): ((value: unknown) => unknown) | undefined {
  if (element.converted_type !== 'DECIMAL' || element.repetition_type === 'REPEATED') return undefined
  const { scale = 0 } = element
  delete element.converted_type
  delete element.logical_type
  return (value) => {
    if (value === null || value === undefined) return isText ? '' : null
    const whole =
      value instanceof Uint8Array
        ? BigInt.asIntN(8 * value.length, BigInt(`0x0${Buffer.from(value).toString('hex')}`))
        : BigInt(value as number | bigint)
    const digits = String(whole < 0n ? -whole : whole).padStart(scale + 1, '0')
    const text = `${whole < 0n ? '-' : ''}${scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits}`
    return isText || digits.replace(/^0+|0+$/g, '').length > 15 ? text : Number(text)
  }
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
