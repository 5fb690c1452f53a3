import { isMarkable } from './cells.ts'

/** A row of a table that is not blank, as text. */
export interface Row {
  cells: string[]
  line: number
  /** Later than `line` if a cell holds a line end. */
  lastLine: number
  /** Which cells were in quotes, if any was. */
  quoted?: boolean[] | undefined
  /** The cells of a workbook, which have types of their own. */
  values?: unknown[]
}

export function filledCells({ cells }: Row): number {
  return cells.reduce((count, cell) => count + (cell ? 1 : 0), 0)
}

export function isComment({ cells, quoted }: Row): boolean {
  return cells[0]?.startsWith('#') === true && !quoted?.[0]
}

/** Whether a blank line stands between two rows. */
export function areApart(above: Row, below: Row | undefined): boolean {
  return below !== undefined && below.line > above.lastLine + 1
}

/** Whether its writer quotes text as a habit. Its quotes then say nothing of a cell's type. */
export function quotesFreely({ cells, quoted }: Row): boolean {
  return cells.some(isMarkable) && cells.every((cell, i) => quoted?.[i] || !isMarkable(cell))
}
