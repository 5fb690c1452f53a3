import type { AsyncBuffer, RowGroup } from 'hyparquet'
import { deserializeTCompactProtocol } from 'hyparquet/src/thrift.js'

type Fields = Record<string, unknown>

/** By a page's type: the field of its header that describes it, and the counts and lengths that must be in there. */
const REQUIRED: Record<number, [field: number, counts: number[]]> = {
  0: [5, [1]],
  2: [7, [1]],
  3: [8, [1, 2, 3, 5, 6]],
}
const hasCounts = (fields: unknown, numbers: number[]): boolean =>
  numbers
    .map((number) => (fields as Fields | undefined)?.[`field_${number}`])
    .every((n) => Number.isInteger(n) && Number(n) >= 0)

/** Throws if a page's header lacks one of its lengths. hyparquet would then read the same byte for ever. */
export async function checkPages(file: AsyncBuffer, { columns }: RowGroup): Promise<void> {
  for (const { meta_data: chunk } of columns) {
    if (!chunk) continue
    const start = Number(chunk.dictionary_page_offset || chunk.data_page_offset)
    const end = start + Number(chunk.total_compressed_size)
    if (!(start >= 0 && end >= start && end <= file.byteLength)) throw new Error('a column lies outside the file')
    const reader = { view: new DataView(await file.slice(start, end)), offset: 0 }
    for (let values = 0; values < chunk.num_values && reader.offset < reader.view.byteLength - 1; ) {
      const header: Fields = deserializeTCompactProtocol(reader)
      const [field, counts = []] = REQUIRED[Number(header.field_1)] ?? []
      const description = header[`field_${field}`] as Fields | undefined
      if (!hasCounts(header, [2, 3]) || !hasCounts(description, counts)) throw new Error('a page is damaged')
      if (field === 5 || field === 8) values += Number(description?.field_1)
      reader.offset += Number(header.field_3)
    }
  }
}
