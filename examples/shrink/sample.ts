// Paints a stand-in for a photo, with a camera's grain:
// manyhands run examples/shrink/sample.ts --range 0..20 --output-dir photos --output-ext .jpg
import { encode } from '@jsquash/jpeg'

const [WIDTH, HEIGHT] = [1600, 1200]

export default function sample(n: number): Promise<ArrayBuffer> {
  const picture = new ImageData(WIDTH, HEIGHT)
  for (let i = 0; i < WIDTH * HEIGHT; i++) {
    const [x, y] = [(i % WIDTH) / WIDTH, i / WIDTH / HEIGHT]
    const hills = Math.sin(n + 9 * x + 3 * Math.sin(14 * y)) * Math.cos(n * x + 40 * y * x)
    const light = 128 + 80 * hills + 24 * (Math.random() - 0.5)
    picture.data.set([light * (0.5 + x), light, light * (1.5 - y), 255], 4 * i)
  }
  return encode(picture, { quality: 88, progressive: false, trellis_multipass: false })
}
