import { decode, encodePng, Image } from 'image-js'
import { checksum, gradient } from './samples.mjs'

export default (n) => {
  const { data, width, height } = gradient(8 * n)
  const image = new Image(width, height, { colorModel: 'RGBA', data: new Uint8Array(data) })
  return checksum(decode(encodePng(image)).grey().gaussianBlur({ sigma: 2 }).getRawImage().data)
}
