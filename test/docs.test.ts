import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { ROOT } from './support/processes.ts'

const MANUAL = readdirSync(join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []))
const read = (page) => readFileSync(join(ROOT, page), 'utf8').replace(/^```[\s\S]*?^```/gm, '')
const found = (page, pattern) => Array.from(read(page).matchAll(pattern), ([, match]) => match)
const anchor = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-')

test.each(['README.md', 'CONTRIBUTING.md', ...MANUAL])('the links and source paths in %s lead somewhere', (page) => {
  const deadLinks = found(page, /\]\((?!https?:)([^)]+)\)/g).filter((link) => {
    const [path, heading] = link.split('#')
    const target = path ? join(dirname(page), path) : page
    return (
      !existsSync(join(ROOT, target)) ||
      (heading &&
        !found(target, /^#+ (.*)/gm)
          .map(anchor)
          .includes(heading))
    )
  })
  const paths = found(page, /`((?:cli|client|master|interop|shared|worker-\w+|test|bench|scripts)\/[\w./-]*)`/g)
  expect([...deadLinks, ...paths.filter((path) => !existsSync(join(ROOT, path)))]).toEqual([])
})

test("the README's tables list every page of the manual", () => {
  expect(found('README.md', /^\| \[.*?\]\((docs\/.*?)\)/gm).sort()).toEqual(MANUAL.sort())
})
