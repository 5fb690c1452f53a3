// Reports on every station of a bike-sharing scheme, with SQLite from npm, as WebAssembly, and an attached database.
// npx tsx examples/sqlite/main.ts [--workers 2] [--host 0.0.0.0]

import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { range, registerNode, serveMaster } from 'manyhands'
import { FLAGS, gather, printShares } from '../helpers.ts'
import type { Report } from './report.ts'
import { STATIONS, writeRides } from './rides.ts'

const { values } = parseArgs({
  options: FLAGS,
})
const folder = mkdtempSync(join(tmpdir(), 'rides-'))
process.on('exit', () => rmSync(folder, { recursive: true }))
const database = join(folder, 'rides.db')
await writeRides(database)

await using master = await serveMaster({ title: 'Bike rides', host: values.host, port: Number(values.port) })
await using _worker = await registerNode(master.joinUrl)
await gather(master, Number(values.workers))

const task = new URL('./report.ts', import.meta.url)
const reports = await master.map<number, Report>(range(0, STATIONS), task, { attach: [database] }).results()

const [busiest] = reports.toSorted((a, b) => b.rides - a.rides) as [Report]
console.log(`${reports.reduce((sum, { rides }) => sum + rides, 0)} rides from ${reports.length} stations.`)
console.log(
  `The busiest is ${busiest.station}: ${busiest.rides} rides, with a median of ${busiest.medianMinutes} minutes.`,
)
await printShares(master, 'stations')
