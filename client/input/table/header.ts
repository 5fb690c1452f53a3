/** Which row is a table's header, and what its columns are called. */
import { ManyhandsError } from '../../../shared/errors.ts'
import { hasHeader, type ReadOptions, type RowsOptions } from '../options.ts'
import type { Source } from '../source.ts'
import { isNumber, isPlaceholder, isPlainText } from './cells.ts'
import { areApart, filledCells, isComment, type Row } from './row.ts'

/** Words that are far more often a column's name than its content. */
const USUAL_NAME =
  /(^|_)(id|name|title|label|text|value|key|kind|type|class|category|file|filename|path|url|date|time|year|city|country|code|e-?mail|phone|description|status|word|item|colou?r)$/i

/** A cell's form, if it has one that plain words lack: `a.a` for cat.jpg, `9-9-9` for a date. */
function shapeOf(cell: string): string | undefined {
  if (isNumber(cell)) return /^(19|20)\d\d$/.test(cell) ? 'year' : 'number'
  const shape = cell
    .replace(/[\p{L}\p{M}]+/gu, 'a')
    .replace(/\d+/g, '9')
    .replace(/a(?:[ _-]a)+/g, 'a')
  return shape === 'a' ? undefined : shape
}

/** Whether the first row looks like names for the others, like one more of them, or like either. */
export function lookOf([first, ...rest]: Row[]): 'header' | 'data' | 'either' {
  let [alike, unlike] = [0, 0]
  for (const [i, cell] of first?.cells.entries() ?? []) {
    const below = rest.slice(0, 50).flatMap(({ cells }) => (cells[i] && !isPlaceholder(cells[i]) ? cells[i] : []))
    const shapes = below.map(shapeOf)
    const usual = shapes.find((shape) => 2 * shapes.filter((each) => each === shape).length > shapes.length)
    const shape = shapeOf(cell)
    // pandas and R leave the first column unnamed.
    if (cell === '' && i === 0 && usual && below.length === Math.min(rest.length, 50)) unlike++
    if (cell === '' || isPlaceholder(cell)) continue
    if (below.includes(cell) || (shape && shape === usual) || (shape === 'number' && !usual)) alike++
    else if (USUAL_NAME.test(cell) || (usual && !isNumber(cell) && (!shape || usual === 'number' || usual === 'year')))
      unlike++
  }
  return alike > unlike ? 'data' : unlike > 0 && alike === 0 ? 'header' : 'either'
}

/** Whether the first row is all text, above a column that is all numbers. */
export function headsNumbers([first, ...rest]: Row[], counts: (column: number) => boolean = () => true): boolean {
  if (!first || rest.length < 2 || !first.cells.every(isPlainText)) return false
  return first.cells.some(
    (cell, i) => counts(i) && !/\p{N}[.,．]\p{N}/u.test(cell) && rest.every(({ cells }) => isNumber(cells[i] ?? '')),
  )
}

/** The position of the first row that is not a title or a comment above the table. */
export function findStart(rows: Row[], options: RowsOptions): number {
  if (options.headerLine !== undefined || options.ragged) return 0
  const last = rows.slice(-20)
  const usual = (measure: (row: Row) => number): number =>
    last.map(measure).sort((a, b) => a - b)[Math.floor(last.length * 0.75)] ?? 1
  const [filled, width] = [usual(filledCells), usual(({ cells }) => cells.length)]
  const firstNot = (isAbove: (row: Row, i: number) => boolean): number =>
    Math.max(
      0,
      rows.findIndex((row, i) => !isAbove(row, i)),
    )
  const commentsWith = (row: Row): boolean =>
    isComment(row) && (row.cells.length !== width || row.cells[0]?.[1] === ' ')
  if (!hasHeader(options)) return firstNot((row) => commentsWith(row) || (row.cells.length === 1 && width > 1))

  const [first, second, third] = rows
  // Above a single column, a title shows only by the blank line that sets it off.
  if (filled < 2 && first && second && third && areApart(first, second) && !areApart(second, third))
    if (!second.cells.some(isNumber)) return 1
  const start = firstNot((row, i) => {
    const next = rows.slice(i + 1)
    if (isComment(row)) {
      // numpy and others write the header itself as a comment.
      const look = lookOf(next)
      const isLast = !next[0] || !isComment(next[0])
      if (
        !isLast ||
        row.cells.length !== width ||
        look === 'header' ||
        (commentsWith(row) && look === 'either' && !next[0]?.cells.some(isNumber))
      )
        return true
    }
    const gap = rows.findIndex((above, j) => j >= i && areApart(above, rows[j + 1]))
    const narrow = (each: Row): boolean => filledCells(each) < Math.min(filled, filledCells(rows[gap + 1] as Row))
    const setOff = gap >= 0 && gap < 10 && rows.slice(i, gap + 1).every(narrow)
    const lone = filledCells(row) === 1 && row.cells[0] !== '' && filled > 1
    const namesOne = row.cells.length >= width && USUAL_NAME.test(row.cells[0] ?? '') && lookOf(next) !== 'header'
    return (lone && !namesOne && !hasRowNames(row, next, '')) || setOff || (gap === i && headsNumbers(next))
  })
  if (lookOf(rows.slice(start)) !== 'data') return start
  // What looked like a title is a header that leaves some columns unnamed.
  const header = rows
    .slice(0, start)
    .findLastIndex((row, i) => row.cells.length >= width && !isComment(row) && lookOf(rows.slice(i)) !== 'data')
  return header >= 0 ? header : start
}

/** R's `write.table` gives each row a name, and the header no cell for that. */
export function hasRowNames(header: Row, rows: Row[], delimiter: string): boolean {
  const names = new Set(rows.map(({ cells }) => cells[0]))
  if (
    rows.length === 0 ||
    names.size < rows.length ||
    rows.some(({ cells }) => cells.length !== header.cells.length + 1)
  )
    return false
  if (rows.every(({ cells }) => cells.at(-1) === '')) return false
  const quoted =
    header.quoted?.[0] &&
    rows.every(
      (row) =>
        row.quoted?.[0] &&
        (delimiter !== '' || isNumber(row.cells[1] ?? '') || row.cells[0] === String(row.line - header.line)),
    )
  return quoted || (delimiter !== '' && delimiter !== ',' && delimiter !== ';')
}

/** Gives every column a name of its own. One that alone has no name keeps the empty one, as pandas' index does. */
export function uniqueNames(cells: (string | undefined)[]): (string | undefined)[] {
  const taken = new Set(cells)
  const unnamed = cells.filter((cell) => cell === '').length
  const seen = new Set<string | undefined>()
  return cells.map((cell, i) => {
    if (cell === undefined || (cell === '' ? unnamed === 1 : !seen.has(cell) && seen.add(cell))) return cell
    const name = freeName(cell || `column${i + 1}`, taken)
    taken.add(name)
    return name
  })
}

/** `name`, or if that is taken, `name_2` and so on. */
export function freeName(name: string, taken: { has(name: string): boolean }): string {
  let free = name
  for (let n = 2; taken.has(free); n++) free = `${name}_${n}`
  return free
}

/** For each column, whether the options keep it as text. */
export function textColumnsOf(
  source: Source,
  names: (string | undefined)[],
  { raw, textColumns = [] }: ReadOptions,
): boolean[] {
  const chosen = textColumns.map((key) => {
    const at = typeof key === 'string' && names.includes(key) ? names.indexOf(key) : Number(key) - 1
    if (at in names) return at
    const known = names.filter(Boolean).join(', ').slice(0, 200)
    throw new ManyhandsError(
      'invalid-argument',
      `${source.name} has no column "${key}" for --text-columns. It has ${known}.`,
    )
  })
  return names.map((_, i) => raw === true || chosen.includes(i))
}
