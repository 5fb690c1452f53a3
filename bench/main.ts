// npm run bench [row…]: measures the built package beside its peers, and prints a table.

import { cpus } from 'node:os'
import { type Finding, format } from './harness.ts'
import { calls } from './rows/calls.ts'
import { cpu } from './rows/cpu.ts'
import { file } from './rows/file.ts'
import { map } from './rows/map.ts'

const ROWS = [map, cpu, calls, file]

function verdict({ ratio, target }: Finding): string {
  if (!target) return ''
  const [words, met] =
    'atLeast' in target
      ? [`≥ ${target.atLeast}`, ratio >= target.atLeast]
      : [`≤ ${target.atMost}`, ratio <= target.atMost]
  return met ? words : `${words}, **missed**`
}

const asked = process.argv.slice(2)
const unknown = asked.find((id) => !ROWS.some((row) => row.id === id))
if (unknown) throw new Error(`There is no row "${unknown}". The rows are ${ROWS.map(({ id }) => id).join(', ')}.`)

console.log(`${cpus().length} cores (${cpus()[0]?.model}), Node ${process.versions.node}\n`)
console.log('| Work | Ratio | Target | Figures |\n|---|---|---|---|')
for (const row of ROWS.filter(({ id }) => asked.length === 0 || asked.includes(id))) {
  const undos: (() => unknown)[] = []
  try {
    for (const finding of await row.run((undo) => undos.push(undo))) {
      console.log(`| ${finding.label} | ${format(finding.ratio)} | ${verdict(finding)} | ${finding.detail} |`)
    }
  } finally {
    for (const undo of undos.reverse()) await undo()
  }
}
