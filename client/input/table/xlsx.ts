import { buffer } from 'node:stream/consumers'
import { unzipSync, zipSync } from 'fflate'
import readSheets from 'read-excel-file/node'
import { ManyhandsError, messageOf } from '../../../shared/errors.ts'
import { LIMITS } from '../../../shared/limits.ts'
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
  const sheets = await sheetsOf(bytes).catch((cause) => {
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

  if (chosen.data.some((cells) => cells.includes(null)) && hasUnsavedFormula(bytes))
    options.note(
      `${source.name} has formulas with no saved value, which are read as empty. Save it again from a spreadsheet program.`,
    )

  const durations = durationColumns(chosen.data)
  const rows = chosen.data
    .map((cells, i) => rowOf(cells, i, durations))
    .filter((row) => row.line >= (options.headerLine ?? 1) && filledCells(row) > 0)
  const start = findStart(rows.slice(0, 200), options)
  return readTable({ source, delimiter: ',', skipsRows: start > 0, rows: () => rows.slice(start) }, options)
}

/** The library waits for ever on some damaged archives, so it is given one that has been unpacked and made anew. */
async function sheetsOf(bytes: Buffer): ReturnType<typeof readSheets<number>> {
  const parts = unzipSync(bytes, { filter: ({ name }) => /\.(xml|rels)$/i.test(name) })
  const archive = zipSync(parts, { level: 0 })
  return readSheets(Buffer.from(archive.buffer, archive.byteOffset, archive.length))
}

/** A workbook's dates have no time zone, so they become text, as they would in a CSV. */
function rowOf(data: unknown[], index: number, durations: boolean[]): Row {
  const values = data.map((value, i) => (value instanceof Date ? dateText(value, durations[i]) : value))
  return { cells: values.map((value) => String(value ?? '')), values, line: index + 1, lastLine: index + 1 }
}

/** A time with no date is stored as the days since this one. */
const DAY_ZERO = Date.UTC(1899, 11, 30)
const HOUR_MS = 3_600_000

/** For each column, whether its dates are all within a year of day zero, and are not merely 1 January 1900. */
function durationColumns(data: unknown[][]): boolean[] {
  return (data[0] ?? []).map((_, i) => {
    const dates = data.map((cells) => cells[i]).filter((value) => value instanceof Date)
    return dates.every((date) => date.getUTCFullYear() <= 1900) && dates.some((date) => +date !== Date.UTC(1900, 0, 1))
  })
}

/** Times are stored as fractions of a day, and so come out a little off the second. */
function dateText(date: Date, isDuration = false): string {
  const ms = Math.round(date.getTime() / 10) * 10
  const text = new Date(ms).toISOString().replace(/(\.000)?Z$/, '')
  if (ms < DAY_ZERO || !(isDuration || text.startsWith('1899'))) return text.replace('T00:00:00', '')
  return String(Math.floor((ms - DAY_ZERO) / HOUR_MS)).padStart(2, '0') + text.slice(13)
}

/** Libraries that write workbooks do not compute their formulas. */
function hasUnsavedFormula(workbook: Uint8Array): boolean {
  const sheets = unzipSync(workbook, {
    filter: ({ name, originalSize }) => /worksheets\/[^/]+\.xml$/.test(name) && originalSize < LIMITS.valueBytes,
  })
  const unsaved = /<c (?![^>]*t="str")[^>]*><f[^<]*(<\/f>)?(<v ?\/>|<v><\/v>)?<\/c>/
  return Object.values(sheets).some((xml) => unsaved.test(new TextDecoder().decode(xml)))
}
