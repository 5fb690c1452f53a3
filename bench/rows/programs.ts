/** A C program: `manyhands run` from its start to its exit, against GNU parallel on the native build. */
import { execFile, execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { type Contender, Rounds, type Row, rate } from '../harness.ts'
import { benchFile, CLI, scratch } from '../product.ts'

const COMMANDS: Record<'ours' | 'parallel', [string, ...string[]]> = {
  ours: [process.execPath, CLI, 'run', 'align.wasm', '--slots', '2', '--input', 'inputs.txt', '--', '{}'],
  parallel: ['parallel', '--will-cite', '--jobs', '2', '--keep-order', './align', '::::', 'inputs.txt'],
}

export const programs: Row = {
  id: 'programs',
  async run(defer) {
    const cwd = scratch(defer)
    const build = (...flags: string[]): unknown =>
      execFileSync('clang', ['-O2', benchFile('work/align.c'), ...flags], { cwd })
    build('-o', 'align')
    build('--target=wasm32-wasi', '--sysroot=/usr', '-o', 'align.wasm')
    const aligning = (name: keyof typeof COMMANDS, runs: number, length: number): Contender => {
      const expected = execFileSync('./align', [String(length)], { cwd, encoding: 'utf8' }).trim()
      const [command, ...args] = COMMANDS[name]
      const work = async (inputs: number[]): Promise<string[]> => {
        writeFileSync(join(cwd, 'inputs.txt'), inputs.join('\n'))
        return (await promisify(execFile)(command, args, { cwd })).stdout.trim().split('\n')
      }
      return { name, measure: () => rate(Array(runs).fill(length), work, () => expected) }
    }
    const heavy = await Rounds.of([aligning('ours', 100, 12_000), aligning('parallel', 100, 12_000)], 'runs/s')
    const trivial = await Rounds.of([aligning('ours', 50_000, 10), aligning('parallel', 1000, 10)], 'runs/s')
    return [
      heavy.compare('A CPU-bound C program, against its native build under GNU parallel', 'ours', 'parallel', {
        atLeast: 0.8,
      }),
      trivial.compare('Trivial runs of a program, against GNU parallel', 'ours', 'parallel', { atLeast: 10 }),
    ]
  },
}
