/** The SVG paths that both pages draw. */
import { encode } from 'uqr'

/** A QR code of `size` by `size` units, its quiet zone included. */
export function qrShape(text: string): { size: number; path: string } {
  const { size, data } = encode(text, { border: 3 })
  const path = data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : ''))).join('')
  return { size, path }
}

/** A series as a line and the area under it, in a box of 100 by 100. */
export function chartShape(values: number[]): { line: string; area: string; peak: number } {
  const peak = Math.max(0, ...values)
  const point = (value: number, i: number): string =>
    `${((100 * i) / Math.max(1, values.length - 1)).toFixed(2)} ${(99 - (94 * value) / (peak || 1)).toFixed(2)}`
  const line = `M${values.map(point).join('L')}`
  return { line, area: `${line}V100H0z`, peak }
}
