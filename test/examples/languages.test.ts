import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { lendGpu, pressStart, useBrowser } from '../support/browser.ts'
import { count } from '../support/cluster.ts'
import { LINK, runOnEach } from '../support/examples.ts'
import { ROOT, scratch, tsx } from '../support/processes.ts'
import { buildC, cpython, mpmathWheel } from '../support/toolchains.ts'

const open = useBrowser({ gpu: true })

async function runOnBoth(...args) {
  const [alone, withTab] = await runOnEach(open, ...args)
  expect(withTab).toEqual(alone)
  return alone
}

test("the Python example gives CPython's results, on a tab and a Node worker", { timeout: 180_000 }, async () => {
  const lines = await runOnBoth('examples/python/main.ts', mpmathWheel(scratch()))
  const code = `import json, types, outbreak
print(json.dumps([outbreak.task(1.5 + i / 16, types.SimpleNamespace(index=i, shared={"people": 300_000})) for i in range(40)]))`
  expect(lines.map((line) => JSON.parse(line))).toEqual(
    JSON.parse(cpython(code, [], { cwd: join(ROOT, 'examples/python') })),
  )
})

test("the C example gives the native build's results, on a tab and a Node worker", { timeout: 180_000 }, async () => {
  const manual = ['guide', 'tasks', 'files', 'services'].map((name) =>
    readFileSync(join(ROOT, `docs/${name}.md`), 'utf8'),
  )
  const names = count(24).map((i) => `${10 + i}.txt`)
  const cwd = scratch(Object.fromEntries(names.map((name, i) => [name, manual[i % 4].repeat(100 + i)])))
  const [built, counts] = [scratch(), scratch()]
  const [program, native] = ['words.wasm', 'words'].map((name) =>
    buildC(join(ROOT, 'examples/wasi/words.c'), join(built, name)),
  )
  const lines = await runOnBoth('examples/wasi/main.ts', program, cwd, counts)
  for (const [i, name] of names.entries()) {
    expect(`${lines[i]}\n`).toBe(execFileSync(native, [name, join(built, name)], { cwd, encoding: 'utf8' }))
    expect(readFileSync(join(counts, name), 'utf8')).toBe(readFileSync(join(built, name), 'utf8'))
  }
})

test('the GPU example counts the primes', async () => {
  const run = tsx(['examples/gpu/main.ts', '--port', '0'])
  await pressStart(await lendGpu(await open((await run.says(LINK))[1])))
  expect(await run.exited).toMatchObject({ status: 0, stdout: expect.stringContaining('82025 primes') })
})
