/** `manyhands run --files --output-dir`, from the command's start to its exit. */
import {
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { transformSync } from 'esbuild'
import { count, type Defer, type Finding, format, Rounds, type Row, scoped } from '../harness.ts'
import { benchFile, CLI, measureProcess, scratch } from '../product.ts'

const PHOTOS = 200
const BUDGET_MB = 300
const example = (name: string): string => benchFile(`../examples/shrink/${name}`)
const run = (task: string, ...flags: string[]): string[] => [CLI, 'run', task, '--slots', '2', ...flags]

export const photos: Row = {
  id: 'photos',
  async run(defer) {
    const cwd = scratch(defer)
    await measureProcess(run(example('sample.ts'), '--range', '0..4', '--output-dir', 'in', '--output-ext', '.jpg'), {
      cwd,
    })
    for (let i = 4; i < PHOTOS; i++) copyFileSync(join(cwd, `in/${i % 4}.jpg`), join(cwd, `in/${i}.jpg`))
    symlinkSync(benchFile('../node_modules'), join(cwd, 'node_modules'))
    writeFileSync(
      join(cwd, 'task.mjs'),
      transformSync(readFileSync(example('shrink.ts'), 'utf8'), { loader: 'ts' }).code,
    )
    const programs = {
      ours: run(example('shrink.ts'), '--files', 'in', '--output-dir', 'out', '--output-ext', '.webp'),
      bare: [benchFile('peers/shrink.js'), pathToFileURL(join(cwd, 'task.mjs')).href, 'in', 'out'],
    }
    let expected: Buffer | undefined
    const speed = async (args: string[]): Promise<number> => {
      const { seconds } = await measureProcess(args, { cwd })
      const outputs = Buffer.concat(count(PHOTOS).map((i) => readFileSync(join(cwd, `out/${i}.webp`))))
      expected ??= outputs
      if (!outputs.equals(expected)) throw new Error('The pictures differ.')
      rmSync(join(cwd, 'out'), { recursive: true })
      return PHOTOS / seconds
    }
    const contenders = Object.entries(programs).map(([name, args]) => ({ name, measure: () => speed(args) }))
    const label = 'A folder of photos to WebP, against the same codecs on bare threads'
    return [(await Rounds.of(contenders, 'photos/s')).compare(label, 'ours', 'bare', { atLeast: 0.85 })]
  },
}

/** Has each file's size written to a file. */
async function measureSizes(defer: Defer, files: number, bytes: number): ReturnType<typeof measureProcess> {
  const cwd = scratch(defer)
  for (const i of count(files)) {
    const folder = join(cwd, 'in', String(Math.floor(i / 1000)))
    if (i % 1000 === 0) mkdirSync(folder, { recursive: true })
    writeFileSync(join(folder, `${i}.txt`), 'x'.repeat(1000))
    truncateSync(join(folder, `${i}.txt`), bytes)
  }
  writeFileSync(join(cwd, 'task.mjs'), 'export default ({ bytes }) => String(bytes.length)')
  const measured = await measureProcess(run('task.mjs', '--files', 'in', '--output-dir', 'out'), { cwd })
  const outputs = readdirSync(join(cwd, 'out'), { recursive: true, encoding: 'utf8' }).filter((name) =>
    name.endsWith('.txt'),
  )
  const right = outputs.filter((name) => readFileSync(join(cwd, 'out', name), 'utf8') === String(bytes))
  if (right.length !== files) throw new Error(`${right.length} of ${files} outputs are right.`)
  return measured
}

export const folders: Row = {
  id: 'folders',
  async run(): Promise<Finding[]> {
    const small = await scoped((defer) => measureSizes(defer, 100_000, 1000))
    const some = await scoped((defer) => measureSizes(defer, 100, 20e6))
    const many = await scoped((defer) => measureSizes(defer, 1000, 20e6))
    return [
      {
        label: `\`manyhands run\` on 100,000 small files: peak memory, against ${BUDGET_MB} MB`,
        ratio: small.peakMb / BUDGET_MB,
        target: { atMost: 1 },
        detail: `${format(small.peakMb)} MB, in ${format(small.seconds)} s; one run`,
      },
      {
        label: '`manyhands run` on 20 GB in files of 20 MB, against 2 GB: peak memory',
        ratio: many.peakMb / some.peakMb,
        target: { atMost: 1.3 },
        detail: `${format(many.peakMb)} against ${format(some.peakMb)} MB, in ${format(many.seconds)} s; one run`,
      },
    ]
  },
}
