import { buffer } from 'node:stream/consumers'
import readSheets from 'read-excel-file/node'
import { ManyhandsError, messageOf } from '../../../shared/errors.ts'
import type { ReadOptions } from '../options.ts'
import type { Contents, Source } from '../source.ts'
import { findStart } from './header.ts'
import { filledCells, type Row } from './row.ts'
import { readTable } from './table.ts'

/** Reads one sheet as a table. The whole workbook is in memory meanwhile. */
export async function readWorkbook(given: Source, options: ReadOptions): Promise<Contents> {
  const source: Source = { ...given, unit: 'row' }
  const bytes = await buffer(
    (async function* () {
      yield* source.bytes()
    })(),
  )
  const sheets = await readSheets(bytes).catch((cause) => {
    const remedy = 'Save it again as .xlsx, without a password, or as CSV. If it is text, use --format csv.'
    throw new ManyhandsError(
      'invalid-value',
      `${source.name} cannot be read as a workbook (${messageOf(cause)}). ${remedy}`,
      { cause },
    )
  })
  const names = sheets.map(({ sheet }) => `"${sheet}"`).join(', ')
  const used = sheets.filter(({ data }) => data.length > 0)
  const wanted = options.sheet
  const chosen =
    wanted === undefined
      ? (used[0] ?? sheets[0])
      : (sheets.find(({ sheet }) => sheet === wanted) ?? sheets[Number(wanted) - 1])
  if (!chosen)
    throw new ManyhandsError(
      'invalid-argument',
      `${source.name} has no sheet "${wanted}". Give --sheet one of ${names}.`,
    )
  if (wanted === undefined && used.length > 1)
    options.note(`${source.name}: only the sheet "${chosen.sheet}" is read, of ${names}. --sheet picks another.`)

  const rows = chosen.data.map(rowOf).filter((row) => row.line >= (options.headerLine ?? 1) && filledCells(row) > 0)
  const start = findStart(rows.slice(0, 200), options)
  return readTable({ source, delimiter: ',', skipsRows: start > 0, rows: () => rows.slice(start) }, options)
}

/** A workbook's dates have no time zone, so they become text, as they would in a CSV. */
function rowOf(data: unknown[], index: number): Row {
  const values = data.map((value) => (value instanceof Date ? dateText(value) : value))
  return { cells: values.map((value) => String(value ?? '')), values, line: index + 1, lastLine: index + 1 }
}

/** Times are stored as fractions of a day, and so come out a little off the second. One with no date falls in 1899. */
function dateText(date: Date): string {
  const text = new Date(Math.round(date.getTime() / 10) * 10).toISOString().replace(/(\.000)?Z$/, '')
  return /^1899-12-3\d/.test(text) ? text.slice(11) : text.replace('T00:00:00', '')
}
