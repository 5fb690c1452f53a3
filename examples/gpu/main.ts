// Counts primes on volunteers' GPUs. Open the link on this machine, and turn on "Lend the GPU too".
// npx tsx examples/gpu/main.ts [--port 3000]
import { parseArgs } from 'node:util'
import { range, serveMaster } from 'manyhands'

const { values } = parseArgs({ options: { port: { type: 'string', default: '3000' } } })
await using master = await serveMaster({ title: 'Primes on the GPU', port: Number(values.port) })
console.log(`Lend your cores: ${master.joinUrl}`)

const kernel = new URL('./kernel.js', import.meta.url)
const job = master.map<number, number>(range(0, 2 ** 20, 2 ** 16), kernel, { where: { gpu: true } })
console.log(`There are ${await job.reduce((sum, count) => sum + count, 0)} primes below 2^20.`)
