import { ManyhandsError } from '../errors.ts'
import { LIMITS } from '../limits.ts'

/** Pixels as an `ImageData` has them: four bytes each, RGBA, row by row. */
export interface Picture {
  width: number
  height: number
  data: Uint8Array | Uint8ClampedArray | readonly number[]
}

export function isPicture(value: unknown): value is Picture {
  const { width, height, data } = Object(value) as Picture
  const isSide = (side: number): boolean => Number.isInteger(side) && side > 0
  const isList = ArrayBuffer.isView(data) || Array.isArray(data)
  return isSide(width) && isSide(height) && isList && data.length === 4 * width * height
}

/** Every kind of worker checks, whether it shows pictures or not, so that a task fails alike on all. */
export function checkPicture(value: unknown): asserts value is Picture {
  if (isPicture(value)) return
  const form = 'Give it { width, height, data }, where data has 4 × width × height bytes: red, green, blue and alpha.'
  throw new ManyhandsError('invalid-value', `ctx.preview was given no picture. ${form}`)
}

/** A copy that fits within the limit. */
export function shrunk({ width, height, data }: Picture): Picture {
  const step = Math.max(1, Math.max(width, height) / LIMITS.previewSide)
  const [columns, rows] = [Math.max(1, Math.floor(width / step)), Math.max(1, Math.floor(height / step))]
  const copy = new Uint8ClampedArray(4 * columns * rows)
  for (let pixel = 0; pixel < columns * rows; pixel++) {
    const from = Math.floor(Math.floor(pixel / columns) * step) * width + Math.floor((pixel % columns) * step)
    for (let channel = 0; channel < 4; channel++) copy[4 * pixel + channel] = data[4 * from + channel] ?? 0
  }
  return { width: columns, height: rows, data: copy }
}
