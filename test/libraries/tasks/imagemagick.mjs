import { ImageMagick, initializeImageMagick, MagickFormat } from '@imagemagick/magick-wasm'
import { checksum } from './samples.mjs'

const wasm = await fetch(import.meta.resolve('@imagemagick/magick-wasm/magick.wasm'))
await initializeImageMagick(await wasm.arrayBuffer())

export default (n) =>
  ImageMagick.read('logo:', (image) => {
    image.resize(10 * n, 0)
    return image.write(MagickFormat.Bmp, (bytes) => [image.height, checksum(bytes)])
  })
