// The shrink example's task on two bare threads, which read and write the files themselves.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { isMainThread, Worker, workerData } from 'node:worker_threads'

const [task = '', from = '', to = ''] = process.argv.slice(2)

if (isMainThread) {
  mkdirSync(to)
  const next = new Int32Array(new SharedArrayBuffer(4))
  for (const _ of [0, 1]) new Worker(new URL(import.meta.url), { argv: [task, from, to], workerData: next })
} else {
  // The codecs fetch their WebAssembly, which Node cannot do from a file.
  globalThis.fetch = async (url) =>
    new Response(readFileSync(new URL(String(url))), { headers: { 'Content-Type': 'application/wasm' } })
  const { default: shrink } = await import(task)
  const names = readdirSync(from)
  for (let name = names[Atomics.add(workerData, 0, 1)]; name; name = names[Atomics.add(workerData, 0, 1)]) {
    const bytes = new Uint8Array(readFileSync(join(from, name)))
    writeFileSync(join(to, name.replace('.jpg', '.webp')), new Uint8Array(await shrink({ name, bytes })))
  }
}
