import { spawnSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { type Contender, format, median, Rounds, type Row, scoped } from '../harness.ts'
import { benchFile, CLI, measureProcess, scratch } from '../product.ts'

export const stream: Row = {
  id: 'stream',
  async run() {
    const peaks: Record<string, number[]> = { 1000000: [], 10000000: [] }
    const contenders = Object.entries(peaks).map(
      ([name, seen]): Contender => ({
        name,
        measure: () =>
          scoped(async (defer) => {
            const { seconds, peakMb } = await measureProcess([benchFile('parts/stream.js'), name, scratch(defer)])
            seen.push(peakMb)
            return seconds
          }),
      }),
    )
    const rounds = await Rounds.of(contenders, 's')
    const [few = 0, many = 0] = Object.values(peaks).map(median)
    const label = '10 million streamed inputs, against 1 million'
    return [
      rounds.compare(`${label}: time`, '10000000', '1000000', { atMost: 11 }),
      {
        label: `${label}: peak memory`,
        ratio: many / few,
        target: { atMost: 1.3 },
        detail: `${format(many)} against ${format(few)} MB`,
      },
    ]
  },
}

export const startup: Row = {
  id: 'startup',
  async run(defer) {
    const cwd = scratch(defer)
    writeFileSync(join(cwd, 'task.js'), 'export default (n) => n * n')
    // A variable such as NODE_EXTRA_CA_CERTS would slow both down, and flatter the ratio.
    const env = { PATH: process.env.PATH }
    const contender = (name: string, args: string[], expected: string): Contender => ({
      name,
      async measure() {
        // The shell does the timing, since starting anything from a process as large as this one takes a while.
        const timed = ['-c', 'TIMEFORMAT=%3R; time "$@"', 'time', process.execPath, ...args]
        const { stdout, stderr } = spawnSync('bash', timed, { cwd, env, encoding: 'utf8' })
        if (stdout !== expected) throw new Error(`${name} printed ${stdout}${stderr}`)
        return 1000 * Number(stderr.trim().split('\n').at(-1))
      },
    })
    const contenders = [
      contender('run', [CLI, 'run', 'task.js', '--range', '7..8'], '49\n'),
      contender('node', ['-e', '0'], ''),
    ]
    return [
      (await Rounds.of(contenders, 'ms')).compare('`manyhands run` on one input, against `node -e 0`', 'run', 'node', {
        atMost: 20,
      }),
    ]
  },
}
