import { decode } from '@jsquash/jpeg'
import resize from '@jsquash/resize'
import { encode } from '@jsquash/webp'
import type { NamedFile } from 'manyhands'

const LONGEST_SIDE = 640

export default async function shrink({ bytes }: NamedFile): Promise<ArrayBuffer> {
  const photo = await decode(bytes.buffer, { preserveOrientation: true })
  const scale = Math.min(1, LONGEST_SIDE / Math.max(photo.width, photo.height))
  const size = { width: Math.ceil(photo.width * scale), height: Math.ceil(photo.height * scale) }
  return encode(await resize(photo, size), { quality: 75 })
}
