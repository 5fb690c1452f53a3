/**
 * Follows the guide and each recipe as a reader would. A code block that begins with a file's name in a comment is
 * saved as that file. In a `console` block, each `$` line is run and must print the lines below it, in that order;
 * `…` stands for any text, and `^C` is Ctrl-C. Whoever asks to be lent cores gets a tab, and if the
 * text calls for two volunteers, a Node worker.
 */

import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { lendGpu, pressStart, useBrowser } from '../support/browser.ts'
import { CLI, ROOT, scratch, start, workerProcess } from '../support/processes.ts'
import { mpmathWheel } from '../support/toolchains.ts'

const MODULES = join(import.meta.dirname, 'node_modules')
const page = (name) => readFileSync(join(ROOT, 'docs', name), 'utf8')
const LESSONS = [
  page('guide.md'),
  ...page('recipes.md')
    .split(/^(?=## )/m)
    .slice(1),
]
const open = useBrowser({ gpu: true })

/** An empty project, with the package and this suite's libraries installed. */
function newProject() {
  const folder = scratch({ 'package.json': '{}' })
  mkdirSync(join(folder, 'node_modules/.bin'), { recursive: true })
  symlinkSync(ROOT, join(folder, 'node_modules/manyhands'))
  symlinkSync(CLI, join(folder, 'node_modules/.bin/manyhands'))
  for (const name of readdirSync(MODULES))
    if (!name.startsWith('.')) symlinkSync(join(MODULES, name), join(folder, 'node_modules', name))
  return folder
}

async function follow(folder, command, lines, text) {
  const packages = /^npm install ([^#]*)/.exec(command)?.[1].trim().split(' ')
  if (packages)
    return expect(
      packages.filter(
        (name) => ![MODULES, join(ROOT, 'node_modules')].some((modules) => existsSync(join(modules, name))),
      ),
    ).toEqual([])
  if (command === 'pip download mpmath') return mpmathWheel(folder)
  const run = start('bash', ['-c', `exec 2>&1; ${command}`], { cwd: folder, detached: true, env: { FORCE_COLOR: '0' } })
  const signal = (name) => run.status === undefined && process.kill(-run.child.pid, name)
  onTestFinished(() => signal('SIGKILL'))
  let soFar = ''
  for (const line of lines) {
    if (line === '^C') {
      signal('SIGINT')
      continue
    }
    soFar += `^${line.replace(/[^\w\s…]/g, '\\$&').replaceAll('…', '.*')}\\n[^]*?`
    await run.says(new RegExp(soFar, 'm'))
    const link = line.startsWith('Lend your cores') && /Lend your cores: (\S+)/.exec(run.stdout)[1]
    const tab = link && (await pressStart(await open(link)))
    if (link && text.includes('Lend the GPU')) await lendGpu(tab)
    if (link && text.includes('two volunteers')) await workerProcess(link)
  }
  const { status, stdout } = await run.exited
  if (!lines.includes('^C')) expect(status, stdout).toBe(0)
}

test.each(LESSONS.map((text) => [/# (.*)/.exec(text)[1], text]))('%s', { timeout: 180_000 }, async (_, text) => {
  const folder = newProject()
  let commands = 0
  for (const [, language, code] of text.matchAll(/^```(\w+)\n([\s\S]*?)^```/gm)) {
    const name = /^(?:\/\/|#) ([\w-]+\.\w+)\n/.exec(code)?.[1]
    if (name) writeFileSync(join(folder, name), code)
    else expect(['console', 'sh'], `This code is never run:\n${code}`).toContain(language)
    for (const step of language === 'console' ? code.split(/^\$ /m).slice(1) : []) {
      const [command, ...lines] = step.trimEnd().split('\n')
      await follow(folder, command, lines, text)
      commands++
    }
  }
  expect(commands).toBeGreaterThan(0)
})
