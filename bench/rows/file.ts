import { appendFileSync, createReadStream, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { count, format, type Row } from '../harness.ts'
import { CLI, measureProcess, scratch } from '../product.ts'

const LINES = 5_000_000
const LINE_BYTES = 200
const BUDGET_MB = 300

export const file: Row = {
  id: 'file',
  async run(defer) {
    const cwd = scratch(defer)
    const line = (n: number): string => `${`{"n":${n},"tags":["a","b"],"text":"`.padEnd(LINE_BYTES - 3, 'x')}"}\n`
    for (let n = 0; n < LINES; n += 10_000)
      appendFileSync(
        join(cwd, 'in.jsonl'),
        count(10_000)
          .map((i) => line(n + i))
          .join(''),
      )
    writeFileSync(join(cwd, 'task.js'), 'export default (row) => row.n * 2')
    const args = [CLI, 'run', 'task.js', '--input', 'in.jsonl', '--output', 'out.jsonl', '--data', 'store']
    const { seconds, peakMb } = await measureProcess(args, { cwd })
    let checked = 0
    for await (const result of createInterface({ input: createReadStream(join(cwd, 'out.jsonl')) })) {
      if (Number(result) !== 2 * checked++) throw new Error(`Result ${checked - 1} is wrong.`)
    }
    if (checked !== LINES) throw new Error(`There are ${checked} results.`)
    const label = `\`manyhands run\` on 1 GB of JSON Lines: peak memory, against ${BUDGET_MB} MB`
    return [
      {
        label,
        ratio: peakMb / BUDGET_MB,
        target: { atMost: 1 },
        detail: `${format(peakMb)} MB, in ${format(seconds)} s; one run`,
      },
    ]
  },
}
