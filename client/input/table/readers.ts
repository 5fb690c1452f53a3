/** How each column's cells become values. */
import type { ReadOptions } from '../options.ts'
import type { Source } from '../source.ts'
import { isMarkable, isPlaceholder, readNumber, unguarded } from './cells.ts'
import type { Column, Sighting } from './column.ts'
import { chooseMarks } from './decimal-marks.ts'
import { quotesFreely, type Row } from './row.ts'

export type CellReader = (row: Row, i: number) => unknown

export interface Survey {
  source: Source
  delimiter: string
  header: Row | undefined
  columns: Column[]
  /** Which of them the options keep as text. */
  isText: boolean[]
  /** Whether the cells have types of their own. */
  isWorkbook: boolean
}

const rawText: CellReader = ({ cells }, i) => cells[i] ?? ''
const text: CellReader = ({ cells }, i) => unguarded(cells[i] ?? '')
export const byQuotes: CellReader = (row, i) => (row.quoted?.[i] ? text(row, i) : readNumber(row.cells[i] ?? '', '.'))

export function chooseReaders(survey: Survey, options: ReadOptions): CellReader[] {
  const { source, delimiter, columns, isText } = survey
  if (survey.isWorkbook)
    return columns.map((column, i) => (isText[i] ? rawText : workbookReader(source, column, options)))
  if (options.raw) return columns.map(() => rawText)
  const typed = typedByQuotes(survey, options)
  const open = columns.filter((_, i) => !isText[i] && !typed[i])
  const marks = new Map(chooseMarks(source, open, delimiter, options).map((mark, i) => [open[i], mark]))
  return columns.map((column, i): CellReader => {
    const { label, firstGuarded, quoted } = column
    if (firstGuarded) {
      const what = `the apostrophe of ${firstGuarded.cell.slice(0, 30)} on line ${firstGuarded.line}, and of its like, is taken for a guard against formulas, and removed`
      options.note(`${source.name}: ${what}. --raw keeps it.`, 'guard')
    }
    if (typed[i] && quoted.number)
      options.note(
        `${source.name}: "${quoted.number.cell}" in ${label} is read as text, because it is in quotes. --decimal . reads it as a number.`,
      )
    const mark = marks.get(column)
    if (mark) return ({ cells }) => readNumber(cells[i] ?? '', mark)
    return typed[i] ? byQuotes : text
  })
}

/**
 * In a file that quotes only where it must, as ours do, further quotes mark text. A column that has them is read cell
 * by cell: what is quoted is text, and the rest is a number or missing. Others quote amounts for no such reason, so our
 * writer also quotes the names of these columns, unless that would be all the names.
 */
function typedByQuotes({ header, columns, isText }: Survey, { decimal }: ReadOptions): boolean[] {
  if (!header || decimal || quotesFreely(header) || columns.some(({ quoted, bare }) => quoted.text && bare.cells === 0))
    return []
  const hasQuotes = columns.map(({ quoted, bare }) => quoted.any !== undefined && bare.texts === 0)
  const markable = columns.map((_, i) => isMarkable(header.cells[i] ?? ''))
  const areAllTyped = hasQuotes.every((has, i) => has || !markable[i])
  return hasQuotes.map((has, i) => has && !isText[i] && (areAllTyped || !markable[i] || header.quoted?.[i] === true))
}

/** A workbook's numbers are certain. Its text stays text, unless `decimal` asks for numbers. */
function workbookReader(source: Source, column: Column, { decimal, note }: ReadOptions): CellReader {
  const { label, textFlag, numbers, texts, firstMissing, quoted, against } = column
  const tell = ({ cell, line }: Sighting, what: string): void =>
    note(`${source.name}: "${cell}" in ${label}, in row ${line}, ${what}`)
  if (numbers === 0 || texts > 0) return ({ values }, i) => values?.[i] ?? ''
  const storedAsText = quoted.number ?? against['.']
  if (storedAsText && !decimal)
    tell(storedAsText, 'is stored as text, and stays so. --decimal . or --decimal , reads it as a number.')
  if (firstMissing) tell(firstMissing, `is read as a missing number, null. ${textFlag} keeps it as text.`)
  return ({ values }, i) => {
    const value = values?.[i] ?? null
    const number =
      typeof value === 'string' && (decimal || isPlaceholder(value)) ? readNumber(value, decimal ?? '.') : undefined
    return number === undefined ? value : number
  }
}
