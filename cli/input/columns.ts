/** Which columns hold numbers, and how they are written. Each is judged by all of its cells. */
import { inputError, type Source } from './source.ts'

export type Decimal = '.' | ','

/** A no-break space or an apostrophe between thousands is the same in both conventions. */
function pattern(decimal: string, thousands: string): RegExp {
  const whole = `(?:0|[1-9]\\d*|[1-9]\\d{0,2}(?:[${thousands}\\u00a0\\u202f'’]\\d{3})+)`
  return new RegExp(`^[-\\u2212]?(?:${whole}(?:${decimal}\\d+)?|${decimal}\\d+)(?:[eE][-+]?\\d+)?$`)
}

const PATTERNS = { '.': pattern('\\.', ','), ',': pattern(',', '.') }

/** The number that `cell` is, if it is one. Leading zeros, a plus sign and over 15 digits mark an id instead. */
export function toNumber(cell: string, decimal: Decimal): number | undefined {
  if (!PATTERNS[decimal].test(cell)) return undefined
  const plain = cell.replace(decimal === '.' ? /[^\d.eE+\u2212-]/g : /[^\d,eE+\u2212-]/g, '')
  const number = Number(plain.replace(',', '.').replace('\u2212', '-'))
  // 192.168.100.200 has the shape of a number with dots between its thousands.
  const id = /^\D?\d{16,}([.,]\d+)?$/.test(plain) || /^\d{1,3}(\.\d{3}){3}$/.test(cell)
  return id || !Number.isFinite(number) ? undefined : number
}

export function isNumber(cell: string): boolean {
  return (toNumber(cell, '.') ?? toNumber(cell, ',')) !== undefined
}

interface Sighting {
  cell: string
  line: number
}

export class Column {
  readonly name: string
  numbers = 0
  texts = 0
  firstText: Sighting | undefined
  /** For each convention, the first cell that is a number only in the other. */
  readonly against: { [D in Decimal]?: Sighting } = {}
  /** The first cell that is a different number in each convention, such as 1,234. */
  ambiguous: Sighting | undefined

  constructor(name: string) {
    this.name = name
  }

  see(cell: string, line: number): void {
    if (cell === '') return
    const byPoint = toNumber(cell, '.')
    const byComma = toNumber(cell, ',')
    if (byPoint === undefined && byComma === undefined) {
      this.texts++
      this.firstText ??= { cell, line }
      return
    }
    this.numbers++
    if (byPoint === undefined) this.against['.'] ??= { cell, line }
    else if (byComma === undefined) this.against[','] ??= { cell, line }
    else if (byPoint !== byComma) this.ambiguous ??= { cell, line }
  }
}

export interface NumberOptions {
  decimal?: Decimal | undefined
  notice(text: string): void
}

/** For each column, its decimal mark, or nothing if it is text. `delimiter` hints at where the file comes from. */
export function judgeColumns(
  source: Source,
  columns: Column[],
  delimiter: string,
  options: NumberOptions,
): (Decimal | undefined)[] {
  const numeric = columns.filter(({ numbers, texts }) => numbers > 0 && texts === 0)
  const shown = (['.', ','] as const).filter((mark) =>
    numeric.some(({ against }) => against[other(mark)] && !against[mark]),
  )
  const usual = shown.length === 1 ? shown[0] : undefined
  return columns.map((column) => {
    const { name, numbers, texts, firstText, against, ambiguous } = column
    const stop = ({ cell, line }: Sighting, why: string): never => {
      const remedy =
        'Say which mark is the decimal one with --decimal . or --decimal , or keep everything as text with --raw.'
      throw inputError(source, line, `"${cell}" in ${name} ${why}. ${remedy}`)
    }
    const misfit = firstText ?? (options.decimal && against[options.decimal])
    if (misfit && numbers > 0 && numbers >= texts) {
      options.notice(
        `${source.name}: ${name} stays text, because line ${misfit.line} has "${misfit.cell.slice(0, 30)}".`,
      )
    }
    if (misfit || numbers === 0) return undefined
    if (options.decimal) return options.decimal
    if (against['.'] && against[','])
      stop(against['.'], `has another decimal mark than "${against[','].cell}" on line ${against[','].line}`)
    if (against[',']) return '.'
    if (against['.']) return delimiter === ',' ? stop(against['.'], 'may be a number or a list') : ','
    if (!ambiguous) return '.'
    const mark = ambiguous.cell.includes(',') ? ',' : '.'
    // Semicolons stand between cells where the comma is taken for decimals.
    const expected = mark === ',' ? delimiter === ';' : delimiter !== ';'
    if (!usual && expected && delimiter !== ',') {
      options.notice(
        `${source.name}: the "${mark}" in ${ambiguous.cell} on line ${ambiguous.line} is read as a decimal mark. --decimal says otherwise.`,
      )
    }
    return usual ?? (expected ? mark : stop(ambiguous, 'may have a decimal mark or a thousands mark'))
  })
}

function other(mark: Decimal): Decimal {
  return mark === '.' ? ',' : '.'
}
