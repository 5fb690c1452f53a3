import { type Cell, CsvColumn, headerLine } from './csv-column.ts'
import type { DraftFile } from './draft-file.ts'
import { distinctNames, fieldsOf, SIDES, type Side } from './fields.ts'
import { Spool } from './spool.ts'
import type { Output, OutputContext } from './types.ts'

/** The header must name every field of every result, so the rows wait on the disk until the last is known. */
export function csvOutput(file: DraftFile, { inputColumns, note }: OutputContext): Output {
  const rows = new Spool<Cell[]>()
  const columns: CsvColumn[] = []
  const byName: Record<Side, Map<string, CsvColumn>> = { input: new Map(), result: new Map(), failure: new Map() }
  let count = 0
  return {
    write(result, input) {
      const row: Cell[] = []
      for (const { side, name, value } of fieldsOf(result, input)) {
        const column = byName[side].get(name) ?? new CsvColumn(side, name, columns.length)
        if (column.position === columns.length) byName[side].set(name, columns[columns.push(column) - 1] as CsvColumn)
        row[column.position] = column.add(value)
      }
      count++
      return void rows.push(row)
    },
    async finish() {
      const ordered = inOrder(columns, inputColumns)
      const names = distinctNames(ordered)
      // Excel reads a file without the mark in the local code page.
      const mark = ordered.every(({ isAscii }) => isAscii) ? '' : '\ufeff'
      if (ordered.length > 0) file.append(`${mark}${headerLine(names, ordered)}\n`)
      for (; count > 0; count--) file.append(`${lineOf(rows.shift(), ordered)}\n`)
      file.publish('')
      for (const [i, { side, name }] of ordered.entries())
        if (name !== names[i])
          note(`${file.path}: the name "${name}" is taken, so the ${side}s' column is "${names[i]}".`)
      const inexact = names
        .filter((_, i) => !ordered[i]?.isExact)
        .join(', ')
        .slice(0, 80)
      if (inexact)
        note(
          `${file.path}: a CSV has only numbers and text, so some values will not read back as they were (${inexact}). A .jsonl file keeps every value.`,
        )
    },
  }
}

function lineOf(row: Cell[], columns: CsvColumn[]): string {
  const cells = columns.map((column) => column.format(row[column.position]))
  if (cells.some(Boolean)) return cells.join(',')
  // A row with nothing in it would be passed over as blank. In a column that quotes its text, "" is not null.
  const at = columns.findIndex(({ quotesText }) => !quotesText)
  cells[Math.max(at, 0)] = at >= 0 || columns.length === 0 ? '""' : 'NA'
  return cells.join(',')
}

/** A kept input comes first. JavaScript moves keys such as `2020` to the front, so those go back to where the input had them. */
function inOrder(columns: CsvColumn[], inputColumns: ReadonlySet<string>): CsvColumn[] {
  const keeps = columns.some(({ side }) => side === 'input')
  const groups = keeps ? SIDES.map((side) => columns.filter((column) => column.side === side)) : [columns]
  return groups.flatMap((group) => {
    const isMoved = ({ name }: CsvColumn): boolean => /^(0|[1-9]\d*)$/.test(name) && inputColumns.has(name)
    const ordered = group.filter((column) => !isMoved(column))
    let after = -1
    for (const name of ordered.length < group.length ? inputColumns : []) {
      const column = group.find((each) => each.name === name)
      if (column && isMoved(column)) ordered.splice(++after, 0, column)
      else if (column) after = ordered.indexOf(column)
    }
    return ordered
  })
}
