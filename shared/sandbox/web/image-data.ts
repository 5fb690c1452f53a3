import { type Part, tagged } from './platform.ts'

class ImageData {
  readonly data: Uint8ClampedArray
  readonly width: number
  readonly height: number

  constructor(dataOrWidth: Uint8ClampedArray | number, widthOrHeight: number, height?: number) {
    const given = typeof dataOrWidth === 'object' ? dataOrWidth : undefined
    if (given && !(given instanceof Uint8ClampedArray)) throw new TypeError('ImageData takes a Uint8ClampedArray.')
    this.width = (given ? widthOrHeight : Number(dataOrWidth)) >>> 0
    this.height = (given ? (height ?? given.length / 4 / this.width) : widthOrHeight) >>> 0
    this.data = given ?? new Uint8ClampedArray(4 * this.width * this.height)
    if (this.data.length === 0 || this.data.length !== 4 * this.width * this.height) {
      const message = `${this.data.length} bytes are not an image of ${this.width} by ${this.height} pixels.`
      throw new DOMException(message, 'IndexSizeError')
    }
  }

  get colorSpace(): string {
    return 'srgb'
  }
}

export default (() => tagged({ ImageData })) satisfies Part
