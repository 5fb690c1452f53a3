import JSZip from 'jszip'
import { checksum, prose } from './samples.mjs'

export default async (n) => {
  const zip = new JSZip().file('notes.txt', prose(400 * n), { date: new Date(1e12) })
  const bytes = await zip.generateAsync({ type: 'uint8array', compression: 'DEFLATE' })
  const text = await (await JSZip.loadAsync(bytes)).file('notes.txt').async('string')
  return [checksum(bytes), text.length]
}
