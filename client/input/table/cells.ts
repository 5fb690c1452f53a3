/** What the text of one cell can stand for. The CSV writer goes by the same rules, so that its files read back. */
export type Decimal = '.' | ','

/** A no-break space or an apostrophe between thousands is the same in both conventions. */
function pattern(decimal: string, thousands: string): RegExp {
  const whole = `(?:0|[1-9]\\d*|[1-9]\\d{0,2}(?:[${thousands}\\u00a0\\u202f'’]\\d{3})+)`
  return new RegExp(`^[-+\\u2212]?(?:${whole}(?:${decimal}\\d+)?|${decimal}\\d+)(?:[eE][-+]?\\d+)?$`)
}

const PATTERNS = { '.': pattern('\\.', ','), ',': pattern(',', '.') }
/** How R, Excel, pandas, SQL, SAS and statistical offices write a missing value. */
const MISSING =
  /^(?:#?n\/?a|n\.a\.|<na>|#(?:div\/0|value|ref|num|null)!|#name\?|null|none|nan|\\N|\?|[-–—]{1,3}|\.{1,3})$/i
const NOT_FINITE = /^(?:NaN|[-+]?(?:Infinity|[iI]nf))$/
/** A spreadsheet runs a cell that begins like this, unless an apostrophe comes first. */
const FORMULA = /^'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])/

/** The finite number that `cell` is, if it is one. Leading zeros and over 15 digits mark an id instead. */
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

/** Whether it is text by itself, but no reason to take a column of numbers for text: NA, NaN and their like. */
export function isPlaceholder(cell: string): boolean {
  return cell.length < 10 && (MISSING.test(cell) || NOT_FINITE.test(cell))
}

export function isMissing(cell: string): boolean {
  return MISSING.test(cell) && !NOT_FINITE.test(cell)
}

/** Whether no column could make it anything but text. */
export function isPlainText(cell: string): boolean {
  return cell !== '' && !isPlaceholder(cell) && !isNumber(cell)
}

/** A cell of a column of numbers. It is `null` if it is missing, and `undefined` if it is no number. */
export function readNumber(cell: string, decimal: Decimal): number | null | undefined {
  const number = toNumber(cell, decimal)
  if (number !== undefined) return number
  if (NOT_FINITE.test(cell)) return Number(cell.replace(/inf$/i, 'Infinity'))
  return cell === '' || MISSING.test(cell) ? null : undefined
}

export function guardFormula(text: string): string {
  return FORMULA.test(text) ? `'${text}` : text
}

export function isGuarded(cell: string): boolean {
  return cell[0] === "'" && FORMULA.test(cell)
}

export function unguarded(cell: string): string {
  return isGuarded(cell) ? cell.slice(1) : cell
}

/** Whether quotes around this name of a column can only be meant as a mark. */
export function isMarkable(name: string): boolean {
  return !needsQuotes(name) && isPlainText(name)
}

/** Whether a careful writer would quote it for its characters alone. Other quotes say that the cell is text. */
export function needsQuotes(cell: string): boolean {
  return /[",;|\t\r\n]|^[\s#]|\s$|^$/.test(cell)
}
