import { appendFileSync, createReadStream, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { count, type Defer, format, Rounds, type Row } from '../harness.ts'
import { benchFile, CLI, measureProcess, scratch } from '../product.ts'

const LINE_BYTES = 200
const BUDGET_MB = 300
const RUN = [CLI, 'run', 'task.mjs', '--input', 'in.jsonl', '--output', 'out.jsonl']

/** Writes a file of `lines`, and returns the function that has a program work through it and checks the output. */
function prepare(defer: Defer, lines: number): (args: string[]) => ReturnType<typeof measureProcess> {
  const cwd = scratch(defer)
  const line = (n: number): string => `${`{"n":${n},"tags":["a","b"],"text":"`.padEnd(LINE_BYTES - 3, 'x')}"}\n`
  for (let n = 0; n < lines; n += 10_000)
    appendFileSync(
      join(cwd, 'in.jsonl'),
      count(10_000)
        .map((i) => line(n + i))
        .join(''),
    )
  writeFileSync(join(cwd, 'task.mjs'), 'export default (row) => row.n * 2')
  return async (args) => {
    const measured = await measureProcess(args, { cwd })
    let checked = 0
    for await (const result of createInterface({ input: createReadStream(join(cwd, 'out.jsonl')) })) {
      if (Number(result) !== 2 * checked++) throw new Error(`Result ${checked - 1} is wrong.`)
    }
    if (checked !== lines) throw new Error(`There are ${checked} results.`)
    rmSync(join(cwd, 'out.jsonl'))
    return measured
  }
}

export const jsonLines: Row = {
  id: 'jsonl',
  async run(defer) {
    const lines = 500_000
    const run = prepare(defer, lines)
    const programs = { ours: RUN, piscina: [benchFile('peers/readline.js'), 'task.mjs', 'in.jsonl', 'out.jsonl'] }
    const speed = async (args: string[]): Promise<number> => (lines * LINE_BYTES) / 1e6 / (await run(args)).seconds
    const rounds = await Rounds.of(
      Object.entries(programs).map(([name, args]) => ({ name, measure: () => speed(args) })),
      'MB/s',
    )
    const label = '`manyhands run` on 100 MB of JSON Lines, against a readline loop that feeds Piscina'
    return [rounds.compare(label, 'ours', 'piscina', { atLeast: 3 })]
  },
}

export const file: Row = {
  id: 'file',
  async run(defer) {
    const { seconds, peakMb } = await prepare(defer, 5_000_000)([...RUN, '--data', 'store'])
    const label = `\`manyhands run\` on 1 GB of JSON Lines: peak memory, against ${BUDGET_MB} MB`
    const detail = `${format(peakMb)} MB, in ${format(seconds)} s; one run`
    return [{ label, ratio: peakMb / BUDGET_MB, target: { atMost: 1 }, detail }]
  },
}
