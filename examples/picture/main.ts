// Renders a picture tile by tile, on this machine and on whoever opens the link. `npm start` runs this.
import { writeFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { parseArgs } from 'node:util'
import { ManyhandsError, type Master, range, registerNode, serveMaster } from 'manyhands'
import { PNG } from 'pngjs'
import { renderUnicodeCompact } from 'uqr'
import type { View } from './tile.ts'

const { values } = parseArgs({
  options: {
    host: { type: 'string' },
    port: { type: 'string' },
    output: { type: 'string' },
    share: { type: 'boolean' },
  },
  strict: false,
})
const { share, ...texts } = values
const { host, port, output = 'picture.png', ...unknown } = texts as Record<string, string | undefined>
if (Object.keys(unknown).length > 0) {
  console.error('Usage: npm start -- [--share] [--host 0.0.0.0] [--port 3000] [--output picture.png]')
  process.exit(2)
}
const view: View = { width: 1280, height: 720, tileSize: 40, x: -0.74364, y: 0.13183, span: 0.006 }

const options = {
  host,
  share: share === true,
  title: 'A picture of the Mandelbrot set',
  description: 'The example that comes with manyhands. Your device renders tiles of one picture.',
}

async function start(): Promise<Master> {
  try {
    return await serveMaster({ ...options, port: Number(port ?? 3000) })
  } catch (error) {
    // Port 3000 is a popular one. Unless it was asked for, any other will do.
    const busy = error instanceof ManyhandsError && error.code === 'port-in-use'
    if (busy && !port) return serveMaster({ ...options, port: 0 })
    console.error((error as Error).message)
    process.exit(1)
  }
}

function showProgress(done: number, total: number): void {
  const filled = Math.round((30 * done) / total)
  const line = `${'█'.repeat(filled)}${'░'.repeat(30 - filled)} ${done}/${total} tiles`
  if (process.stdout.isTTY) process.stdout.write(`\r${line}${done === total ? '\n' : ''}`)
  else if (done % (total / 4) === 0) console.log(line)
}

async function render(master: Master): Promise<void> {
  const { width, height, tileSize } = view
  const tiles = range(0, (width / tileSize) * (height / tileSize))
  const picture = new PNG({ width, height })
  const job = master.map<number, Uint8ClampedArray, View>(tiles, new URL('./tile.ts', import.meta.url), {
    name: 'Mandelbrot tiles',
    shared: view,
  })
  const startedMs = performance.now()
  let done = 0
  for await (const { index, value } of job.unordered()) {
    const corner = Math.floor(index / (width / tileSize)) * tileSize * width + (index % (width / tileSize)) * tileSize
    for (let row = 0; row < tileSize; row++) {
      picture.data.set(value.subarray(row * tileSize * 4, (row + 1) * tileSize * 4), (corner + row * width) * 4)
    }
    showProgress(++done, tiles.length)
  }
  writeFileSync(output, PNG.sync.write(picture))
  const seconds = ((performance.now() - startedMs) / 1000).toFixed(1)
  console.log(`Wrote ${output} in ${seconds} s. Workers: ${(await master.workers()).length}.`)
}

const master = await start()
// Exiting, unlike dying of the signal, removes the master's temporary store.
process.on('SIGINT', () => process.exit(0))
console.log(`Lend your cores: ${master.joinUrl}`)
for (const url of master.otherJoinUrls) console.log(`          or at: ${url}`)
console.log(`Watch it work:   ${master.dashboardUrl}`)
if (!host && !share)
  console.log(
    'Only this machine can open that link. For your network: npm start -- --host 0.0.0.0. For anyone: npm start -- --share',
  )
else if (process.stdout.isTTY) console.log(renderUnicodeCompact(master.joinUrl, { border: 2 }))
// Its own worker has no need of the tunnel.
const worker = await registerNode(`${master.url}/${new URL(master.joinUrl).hash}`)
await render(master)

if (process.stdout.isTTY) {
  console.log('\nStill serving. Open the link and press Start, then press Enter here to render again. Ctrl-C ends.')
  let rendering = Promise.resolve()
  createInterface({ input: process.stdin, terminal: false }).on('line', () => {
    rendering = rendering.then(() => render(master)).catch((error) => console.error(error.message))
  })
} else {
  await worker.close()
  await master.close()
}
