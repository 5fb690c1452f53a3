import { decode, encode } from '@jsquash/webp'
import { checksum, gradient } from './samples.mjs'

export default async (n) => {
  const file = await encode(gradient(8 * n), { quality: 60 })
  const { width, data } = await decode(file)
  return [checksum(file), width, checksum(data)]
}
