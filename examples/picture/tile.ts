import type { TaskContext } from 'manyhands'

export interface View {
  width: number
  height: number
  tileSize: number
  /** The point at the middle of the picture, and the width of the plane that it shows. */
  x: number
  y: number
  span: number
}

const MAX_STEPS = 1500
/** Samples along each side of a pixel. */
const SAMPLES = 2

/** Renders one square tile of the Mandelbrot set, as RGBA. */
export default function renderTile(tile: number, ctx: TaskContext<View>): Uint8ClampedArray {
  const view = ctx.shared
  const { width, height, tileSize, span } = view
  const left = (tile % (width / tileSize)) * tileSize
  const top = Math.floor(tile / (width / tileSize)) * tileSize
  const pixels = new Uint8ClampedArray(tileSize * tileSize * 4)
  for (let pixel = 0; pixel < tileSize * tileSize; pixel++) {
    const steps = Array.from({ length: SAMPLES * SAMPLES }, (_, sample) => {
      const column = left + (pixel % tileSize) + (sample % SAMPLES) / SAMPLES
      const row = top + Math.floor(pixel / tileSize) + Math.floor(sample / SAMPLES) / SAMPLES
      return stepsToEscape(view.x + ((column - width / 2) * span) / width, view.y + ((row - height / 2) * span) / width)
    })
    const shade = (phase: number): number =>
      steps.reduce((sum, n) => sum + (n < 0 ? 0 : 128 + 127 * Math.cos(Math.sqrt(n) * 0.55 + phase)), 0) / steps.length
    pixels.set([shade(0), shade(0.6), shade(1.1), 255], pixel * 4)
  }
  ctx.preview({ width: tileSize, height: tileSize, data: pixels })
  return pixels
}

/** A fraction, so that colours blend; -1 for a point inside the set. */
function stepsToEscape(cx: number, cy: number): number {
  let x = 0
  let y = 0
  for (let step = 0; step < MAX_STEPS; step++) {
    const nextX = x * x - y * y + cx
    y = 2 * x * y + cy
    x = nextX
    if (x * x + y * y > 256) return step + 2 - Math.log2(Math.log2(x * x + y * y))
  }
  return -1
}
