// Shrinks a folder of JPEGs to WebP, with codecs from npm. sample.ts makes such a folder.
// npx tsx examples/shrink/main.ts photos small [--workers 2] [--host 0.0.0.0]
// The command does the same: manyhands run examples/shrink/shrink.ts --files photos --output-dir small --output-ext .webp

import { mkdir, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { parseArgs } from 'node:util'
import { files, type NamedFile, registerNode, serveMaster } from 'manyhands'
import { FLAGS, gather, printShares } from '../helpers.ts'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: FLAGS,
})
const [from = 'photos', to = 'small'] = positionals

await using master = await serveMaster({ title: 'Thumbnails', host: values.host, port: Number(values.port) })
await using _worker = await registerNode(master.joinUrl)
await gather(master, Number(values.workers))

const photos = files(`${from}/**/*.{jpg,jpeg,JPG}`)
const names = await photos.names()
const job = master.map<NamedFile, ArrayBuffer>(photos, new URL('./shrink.ts', import.meta.url))
for await (const { index, value } of job.unordered()) {
  const path = join(to, `${names[index]}`.replace(/\w+$/, 'webp'))
  await mkdir(dirname(path), { recursive: true })
  await writeFile(path, new Uint8Array(value))
}
await printShares(master, 'photos')
