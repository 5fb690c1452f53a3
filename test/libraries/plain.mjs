// node plain.mjs <task> <output> <inputs…>: writes what the task computes in plain Node, in the format of v8.serialize.
// The libraries are written for browsers, so this lends them the little that Node lacks: files by `fetch`, and ImageData.
import { readFile, writeFile } from 'node:fs/promises'
import { basename } from 'node:path'
import { pathToFileURL } from 'node:url'
import { serialize } from 'node:v8'

const [task, output, ...inputs] = process.argv.slice(2)
const LOCAL_COPIES = {
  'zxing_full.wasm': 'zxing-wasm/dist/full/zxing_full.wasm',
  'ffmpeg-core.wasm': '@ffmpeg/core/dist/esm/ffmpeg-core.wasm',
}
const fetchData = fetch

globalThis.fetch = async (resource) => {
  const url = String(resource)
  if (url.startsWith('data:')) return fetchData(url)
  const copy = LOCAL_COPIES[basename(url)]
  const bytes = await readFile(new URL(copy ? `node_modules/${copy}` : url, import.meta.url))
  return new Response(bytes, { headers: { 'Content-Type': 'application/wasm' } })
}
globalThis.ImageData = class ImageData {
  constructor(...args) {
    const [data, width, height] = args.length > 2 ? args : [new Uint8ClampedArray(4 * args[0] * args[1]), ...args]
    Object.assign(this, { data, width, height })
  }
}
if (task.endsWith('video.mjs')) globalThis.self = { location: { href: import.meta.url } }

const { default: run } = await import(pathToFileURL(task))
const results = []
for (const input of inputs) results.push(await run(Number(input)))
await writeFile(output, serialize(results))
process.exit()
