/** Which columns hold numbers, and with which decimal mark. One file has one mark. */
import type { ReadOptions } from '../options.ts'
import { inputError, type Source } from '../source.ts'
import { type Decimal, toNumber } from './cells.ts'
import type { Column, Sighting } from './column.ts'

const MARKS = ['.', ','] as const
const other = (mark: Decimal): Decimal => (mark === '.' ? ',' : '.')

/**
 * For each column, its decimal mark, or nothing if it is text. `delimiter` hints at where the file comes from: it is
 * `'\n'` for plain lines, and empty for a table of one column.
 */
export function chooseMarks(
  source: Source,
  columns: Column[],
  delimiter: string,
  options: ReadOptions,
): (Decimal | undefined)[] {
  const usual = usualMark(columns, delimiter)
  return columns.map((column) => {
    const mark = markOf(source, column, { delimiter, usual }, options)
    const { label, textFlag, firstMissing, lossy } = column
    const tell = ({ cell, line }: Sighting, reading: string): void =>
      options.note(
        `${source.name}: "${cell}" in ${label}, on line ${line}, is read as ${reading}. ${textFlag} keeps it as text.`,
      )
    if (mark && firstMissing) tell(firstMissing, 'a missing number, null')
    if (mark === '.' && lossy) tell(lossy, `the number ${toNumber(lossy.cell, mark)}`)
    return mark
  })
}

/** The mark that the file's columns show. Where they disagree, those that are surely decimals count first. */
function usualMark(columns: Column[], delimiter: string): Decimal | undefined {
  const [point = 0, comma = 0] = MARKS.map((mark) =>
    columns
      .filter(({ misfit, against }) => !misfit && against[other(mark)] && !against[mark])
      .reduce((weight, { surelyDecimal }) => weight + (surelyDecimal ? columns.length : 1), 0),
  )
  if (point > 0 && delimiter === ',') return '.'
  if (point !== comma) return point > comma ? '.' : ','
  return point === 0 ? undefined : delimiter === ';' ? ',' : '.'
}

function markOf(
  source: Source,
  column: Column,
  { delimiter, usual }: { delimiter: string; usual: Decimal | undefined },
  { decimal, note }: ReadOptions,
): Decimal | undefined {
  const { label, textFlag, numbers, texts, against, ambiguous } = column
  const staysText = ({ cell, line }: Sighting, remedy = ''): undefined =>
    void note(`${source.name}: ${label} stays text, because line ${line} has "${cell.slice(0, 30)}".${remedy}`)
  const stop = ({ cell, line }: Sighting, why: string): never => {
    const remedy = `Say which mark is the decimal one with --decimal . or --decimal , or keep it as text with ${textFlag}.`
    throw inputError(source, line, `"${cell}" in ${label} ${why}. ${remedy}`)
  }
  const guess = (mark: Decimal, { cell, line }: Sighting): Decimal => {
    const remedy =
      delimiter === '\n' && cell.includes(',')
        ? 'If commas divide cells, use --no-header'
        : `--decimal or ${textFlag} says otherwise`
    note(
      `${source.name}: the "${mark}" in ${cell} on line ${line} is read as a decimal mark. ${remedy}.`,
      `mark ${mark}`,
    )
    return mark
  }

  const misfit = column.misfit ?? (decimal && against[decimal])
  if (numbers === 0) return undefined
  if (misfit) return texts > 0 || decimal ? (numbers >= texts ? staysText(misfit) : undefined) : undefined
  if (decimal) return decimal
  const [commaOnly, pointOnly] = [against['.'], against[',']]
  const withComma = commaOnly ?? (pointOnly ? undefined : ambiguous)
  if (delimiter === '\n' && withComma?.cell.includes(','))
    return staysText(
      withComma,
      ' For rows of a table, use --no-header. For numbers, use --decimal , or --decimal . to name the mark.',
    )
  if (commaOnly && pointOnly)
    stop(commaOnly, `has another decimal mark than "${pointOnly.cell}" on line ${pointOnly.line}`)
  const [shown, sighting] = pointOnly ? (['.', pointOnly] as const) : ([',', commaOnly] as const)
  if (sighting) {
    if (usual && usual !== shown)
      return staysText(sighting, ` Other columns have "${usual}" for decimals. --decimal ${shown} says otherwise.`)
    if (shown === '.') return delimiter === '\n' && sighting.cell.includes(',') ? guess(shown, sighting) : shown
    if (delimiter === ',') stop(sighting, 'may be a number or a list')
    return delimiter === ';' || column.surelyDecimal ? shown : guess(shown, sighting)
  }
  if (!ambiguous) return '.'
  if (usual) return usual
  const mark = ambiguous.cell.includes(',') ? ',' : '.'
  // Semicolons stand between cells where the comma is taken for decimals.
  if (delimiter !== '' && (mark === ',') !== (delimiter === ';'))
    stop(ambiguous, 'may have a decimal mark or a thousands mark')
  return delimiter === ',' ? mark : guess(mark, ambiguous)
}
