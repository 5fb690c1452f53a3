import { BlobReader, BlobWriter, TextReader, TextWriter, ZipReader, ZipWriter } from '@zip.js/zip.js'
import { prose } from './samples.mjs'

export default async (n) => {
  const writer = new ZipWriter(new BlobWriter(), { password: 'open sesame' })
  await writer.add('notes.txt', new TextReader(prose(100 * n)))
  const [entry] = await new ZipReader(new BlobReader(await writer.close()), { password: 'open sesame' }).getEntries()
  return [entry.filename, (await entry.getData(new TextWriter())).slice(-30)]
}
