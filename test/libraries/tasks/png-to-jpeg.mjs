import * as jpeg from '@jsquash/jpeg'
import * as png from '@jsquash/png'
import { checksum, gradient } from './samples.mjs'

export default async (n) => {
  const { data, width, height } = gradient(8 * n)
  const image = await png.decode(await png.encode(new ImageData(data, width, height)))
  return [image instanceof ImageData, checksum(await jpeg.encode(image))]
}
