import { type Decimal, isGuarded, isMissing, isPlaceholder, needsQuotes, toNumber } from './cells.ts'

export interface Sighting {
  cell: string
  line: number
}

/** Numbers that are more likely names: a well such as 1E5, or a phone number such as +1.4155550100. */
const LIKE_A_NAME = /^(\d+E\d+|\+\d{1,3}\.\d{9,})$/
const NAMES_CODES = /version|release|code|icd|section|"v(er)?"/i

/** What the cells of one column have in common. A column is judged by all of them. */
export class Column {
  /** How messages call it, and the flag that keeps it as text. */
  readonly label: string
  readonly textFlag: string
  numbers = 0
  texts = 0
  filled = 0
  firstText: Sighting | undefined
  firstMissing: Sighting | undefined
  firstGuarded: Sighting | undefined
  /** For each convention, the first cell that is a number only in the other. */
  readonly against: { [D in Decimal]?: Sighting } = {}
  /** The first cell that is a different number in each convention, such as 1,234. */
  ambiguous: Sighting | undefined
  /** Whether some cell, such as 0,5 or 1.234,5, is hardly a list or a version. */
  surelyDecimal = false
  /** Cells without quotes, and those of them that are text. */
  readonly bare = { cells: 0, texts: 0 }
  /** The first cell that is in quotes which it does not need: of any kind, one that is text anyway, and a number. */
  readonly quoted: { any?: Sighting; text?: Sighting; number?: Sighting } = {}
  #plusWhole: Sighting | undefined
  #hasSigns = false
  #likeAName: Sighting | undefined
  /** Such as 255,128,255, while no cell such as 1,000 shows that the commas mark thousands. */
  #likeAList: Sighting | undefined
  #hasThousands = false
  #endsInZero: Sighting | undefined
  #fractionDigits: number | undefined
  #fractionsVary = false

  constructor(label: string, textFlag: string) {
    this.label = label
    this.textFlag = textFlag
  }

  /** The first cell that keeps it from being numbers. +4912 is one, unless other cells show that signs are meant. */
  get misfit(): Sighting | undefined {
    return this.firstText ?? (this.#hasSigns ? undefined : this.#plusWhole)
  }

  /** A cell that may lose something as a number, as version 3.10 does beside 3.9. */
  get lossy(): Sighting | undefined {
    const zerosCount = this.#fractionsVary || NAMES_CODES.test(this.label)
    return (
      this.#likeAName ??
      (this.#hasThousands ? undefined : this.#likeAList) ??
      (zerosCount ? this.#endsInZero : undefined)
    )
  }

  see(cell: string, line: number, isQuoted = false): void {
    if (!isQuoted) this.bare.cells++
    if (cell === '') return
    this.filled++
    const kind = this.#kindOf(cell, line)
    if (!isQuoted) {
      if (kind === 'text') this.bare.texts++
    } else if (!needsQuotes(cell)) {
      this.quoted.any ??= { cell, line }
      if (kind !== 'placeholder') this.quoted[kind] ??= { cell, line }
    }
  }

  #kindOf(cell: string, line: number): 'number' | 'placeholder' | 'text' {
    const byPoint = toNumber(cell, '.')
    const byComma = toNumber(cell, ',')
    if (byPoint !== undefined || byComma !== undefined) {
      this.numbers++
      if (byPoint === undefined) this.against['.'] ??= { cell, line }
      else if (byComma === undefined) this.against[','] ??= { cell, line }
      else if (byPoint !== byComma) this.ambiguous ??= { cell, line }
      if (!/^\d+$/.test(cell)) this.#seeSpelling(cell, line)
      return 'number'
    }
    if (isPlaceholder(cell)) {
      if (isMissing(cell)) this.firstMissing ??= { cell, line }
      return 'placeholder'
    }
    this.texts++
    this.firstText ??= { cell, line }
    if (isGuarded(cell)) this.firstGuarded ??= { cell, line }
    return 'text'
  }

  #seeSpelling(cell: string, line: number): void {
    if (/^\+[^.,eE]+$/.test(cell)) this.#plusWhole ??= { cell, line }
    else this.#hasSigns ||= /^[-+\u2212]/.test(cell)
    this.surelyDecimal ||= /^[-+\u2212]|^0?[.,]|[.,]0\d|[.,].*[.,]/.test(cell)
    if (LIKE_A_NAME.test(cell)) this.#likeAName ??= { cell, line }
    if (/^\d{3}(,\d{3})+$/.test(cell)) this.#likeAList ??= { cell, line }
    else this.#hasThousands ||= cell.includes(',')
    const fraction = /^\d+\.(\d+)$/.exec(cell)?.[1]
    if (fraction === undefined) return
    if (/^\d+0$/.test(fraction)) this.#endsInZero ??= { cell, line }
    this.#fractionDigits ??= fraction.length
    this.#fractionsVary ||= fraction.length !== this.#fractionDigits
  }
}
