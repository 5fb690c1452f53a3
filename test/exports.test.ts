import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { ROOT } from './support/processes.ts'

/** The built declarations of one module, each with the comment above it, by name. */
function declarations(file) {
  const pattern =
    /^(\/\*\*(?:(?!\*\/)[\s\S])*\*\/\n)?export (?:declare )?(?:class|interface|type|function|const) (\w+).*\n(?:[ }].*\n)*/gm
  return new Map(Array.from(readFileSync(file, 'utf8').matchAll(pattern), ([text, , name]) => [name, text]))
}

function exported() {
  const entry = join(ROOT, 'dist/index.d.ts')
  const source = readFileSync(entry, 'utf8')
  const own = source.match(/^export type \{(.*)\};/m)[1].match(/\w+/g)
  const found = [...declarations(entry)]
  for (const [, verb, names, path] of source.matchAll(
    /^(import|export) (?:type )?(\{.*\}|\* as \w+) from '(.*)\.ts'/gm,
  )) {
    const all = [...declarations(join(dirname(entry), `${path}.d.ts`))]
    const listed = ([name]) => names.match(/\w+/g).includes(name) && (verb === 'export' || own.includes(name))
    found.push(
      ...(names.startsWith('*') ? all.map(([name, text]) => [`${names.slice(5)}.${name}`, text]) : all.filter(listed)),
    )
  }
  return found.sort(([a], [b]) => (a < b ? -1 : 1))
}

test('every export has a doc comment', () => {
  expect(
    exported()
      .filter(([, text]) => !text.startsWith('/**'))
      .map(([name]) => name),
  ).toEqual([])
})

test('the exports are as promised: lines may be added to the snapshot, and none taken away', async () => {
  const bases = ['master/handle/coordination.d.ts', 'shared/services/client.d.ts'].map((file) =>
    [...declarations(join(ROOT, 'dist', file))].find(([, text]) => text.includes('declare class')),
  )
  const text = [...exported(), ...bases].map(([, each]) => each.replace(/^ *\/\*\*[\s\S]*?\*\/\n/gm, '')).join('')
  await expect(text).toMatchFileSnapshot('fixtures/exports.txt')
  expect(
    Object.keys(await import('../index.ts'))
      .sort()
      .join(' '),
  ).toBe(
    'ManyhandsError ServiceError TaskError connect connectRpcx plugins range registerNode serveGateway serveMaster',
  )
})
