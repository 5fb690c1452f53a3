// npm run bench [row…]: measures the built package beside its peers, prints a table, and after a whole run draws the chart.

import { fork } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { drawChart } from './chart.ts'
import { type Finding, format, isMet, type Row, scoped } from './harness.ts'
import { benchFile } from './product.ts'
import { busyCrowds, overload } from './rows/busy.ts'
import { calls } from './rows/calls.ts'
import { chromium, cpu, delay, uneven } from './rows/cpu.ts'
import { churn, webrtc, websocket } from './rows/crowds.ts'
import { file, jsonLines } from './rows/file.ts'
import { folders, photos } from './rows/folder.ts'
import { large, local } from './rows/large.ts'
import { map } from './rows/map.ts'
import { postgres } from './rows/postgres.ts'
import { startup, stream } from './rows/processes.ts'
import { programs } from './rows/programs.ts'
import { python, pythonStart } from './rows/python.ts'
import { largeModule, real, realChromium } from './rows/real.ts'
import { returning } from './rows/returning.ts'
import { shared } from './rows/shared.ts'
import { small } from './rows/small.ts'

const ROWS = [
  real,
  realChromium,
  largeModule,
  photos,
  folders,
  python,
  pythonStart,
  programs,
  returning,
  ...busyCrowds,
  overload,
  small,
  large,
  local,
  jsonLines,
  map,
  postgres,
  cpu,
  chromium,
  delay,
  uneven,
  calls,
  shared,
  webrtc,
  websocket,
  stream,
  churn,
  startup,
  file,
]

function verdict(finding: Finding): string {
  const { target } = finding
  if (!target) return ''
  const words = 'atLeast' in target ? `≥ ${target.atLeast}` : `≤ ${target.atMost}`
  return isMet(finding) ? words : `${words}, **missed**`
}

/** Each row gets a process of its own, so that none inherits the heap or the hooks of another. */
async function measure(row: Row): Promise<Finding[]> {
  let findings: Finding[] = []
  const child = fork(benchFile('main.ts'), [row.id]).on('message', (message: Finding[]) => {
    findings = message
  })
  const [status] = await once(child, 'close')
  if (status !== 0) process.exitCode = 1
  return findings
}

const asked = process.argv.slice(2)
const unknown = asked.find((id) => !ROWS.some((row) => row.id === id))
if (unknown) throw new Error(`There is no row "${unknown}". The rows are ${ROWS.map(({ id }) => id).join(', ')}.`)
const rows = ROWS.filter(({ id }) => asked.length === 0 || asked.includes(id))

if (process.send && rows[0]) {
  process.send(await scoped(rows[0].run), () => process.exit())
} else {
  console.log(`${cpus().length} cores (${cpus()[0]?.model}), Node ${process.versions.node}\n`)
  console.log('| Work | Ratio | Target | Figures |\n|---|---|---|---|')
  const findings: Finding[] = []
  for (const row of rows) {
    for (const finding of await measure(row)) {
      findings.push(finding)
      console.log(`| ${finding.label} | ${format(finding.ratio)} | ${verdict(finding)} | ${finding.detail} |`)
    }
  }
  if (asked.length === 0) writeFileSync(benchFile('../docs/benchmarks.svg'), drawChart(findings))
}
