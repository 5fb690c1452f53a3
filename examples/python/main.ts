// Simulates outbreaks in Python, with a module beside the task and the package mpmath.
// npx tsx examples/python/main.ts [path of mpmath's wheel] [--workers 2] [--host 0.0.0.0]
// Without a path, it downloads mpmath from Pyodide's distribution, once.
import { parseArgs } from 'node:util'
import { range, registerNode, serveMaster } from 'manyhands'
import { FLAGS, gather, printShares } from '../helpers.ts'

const { values, positionals } = parseArgs({ allowPositionals: true, options: FLAGS })
await using master = await serveMaster({ title: 'Outbreaks', host: values.host, port: Number(values.port) })
await using _worker = await registerNode(master.joinUrl)
await gather(master, Number(values.workers))

const options = { shared: { people: 300_000 }, packages: [positionals[0] ?? 'mpmath'] }
for await (const outbreak of master.map(range(1.5, 4, 1 / 16), new URL('./outbreak.py', import.meta.url), options))
  console.log(JSON.stringify(outbreak))
await printShares(master, 'outbreaks')
