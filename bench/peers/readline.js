/** What a user would write for a file of JSON Lines: a readline loop that feeds Piscina, and writes results in order. */
import { createReadStream, createWriteStream } from 'node:fs'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { createInterface } from 'node:readline'

const IN_FLIGHT = 128
const [task = '', input = '', output = ''] = process.argv.slice(2)
const { Piscina } = createRequire(import.meta.url)('piscina')
const pool = new Piscina({ filename: resolve(task), minThreads: 2, maxThreads: 2, recordTiming: false })
const results = createWriteStream(output)
/** @type {Promise<unknown>[]} */
const running = []
for await (const line of createInterface({ input: createReadStream(input) })) {
  if (running.push(pool.run(JSON.parse(line))) >= IN_FLIGHT) results.write(`${JSON.stringify(await running.shift())}\n`)
}
for (const result of running) results.write(`${JSON.stringify(await result)}\n`)
results.end()
await pool.destroy()
