import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { ROOT } from './support/processes.ts'

const ENTRY = join(ROOT, 'dist/index.d.ts')
const COMMENT = /^ *\/\*\*[\s\S]*?\*\/\n/gm
const DECLARATION =
  /^(?:\/\*\*(?:(?!\*\/)[\s\S])*\*\/\n)?(export )?(?:declare )?(?:class|interface|type|function|const) (\w+).*\n(?:[ }|].*\n|\/\*\*.*\*\/\n(?= \|))*/gm

/** A built declaration file: what it declares, each with the comment above it, and where its other names come from. */
function readModule(file) {
  const source = readFileSync(file, 'utf8')
  const declared = Array.from(source.matchAll(DECLARATION), ([text, exported, name]) => ({
    name,
    text,
    file,
    exported,
  }))
  const borrowed = Array.from(source.matchAll(/^(import|export) (?:type )?(\{.*\}|\* as \w+) from '(\..*)\.ts'/gm)).map(
    ([, verb, list, path]) => ({ verb, list, names: list.match(/\w+/g), file: join(dirname(file), `${path}.d.ts`) }),
  )
  return { source, declared, borrowed }
}

function resolve(name, file) {
  const { declared, borrowed } = readModule(file)
  const from = borrowed.find(({ names }) => names.includes(name))
  return declared.find((each) => each.name === name) ?? (from && resolve(name, from.file))
}

function exported() {
  const { source, declared, borrowed } = readModule(ENTRY)
  const passedOn = borrowed
    .filter(({ verb }) => verb === 'export')
    .flatMap(({ list, names, file }) =>
      list.startsWith('*')
        ? readModule(file).declared.filter((each) => each.exported)
        : names.flatMap((name) => resolve(name, file) ?? []),
    )
  const imported = source.match(/^export type \{(.*)\};/m)[1].match(/\w+/g)
  return [...declared, ...passedOn, ...imported.map((name) => resolve(name, ENTRY))]
}

test('every export has a doc comment', () => {
  const bare = exported().filter(({ text }) => !text.startsWith('/**'))
  expect(bare.map(({ name }) => name)).toEqual([])
})

test('the exports are as promised: lines may be added to the snapshot, and none taken away', async () => {
  // A type that an export mentions is as much a promise as the export.
  const promised = new Map()
  const reach = (declaration) => {
    const key = `${declaration.name} ${declaration.file}`
    if (promised.has(key)) return
    const text = declaration.text.replace(COMMENT, '')
    promised.set(key, text)
    for (const name of new Set(text.match(/\b[A-Z]\w*/g))) {
      const mentioned = resolve(name, declaration.file)
      if (mentioned) reach(mentioned)
    }
  }
  for (const declaration of exported()) reach(declaration)
  const texts = [...promised.keys()].sort().map((key) => promised.get(key))
  await expect(texts.join('')).toMatchFileSnapshot('fixtures/exports.txt')
  expect(
    Object.keys(await import('../index.ts'))
      .sort()
      .join(' '),
  ).toBe(
    'ManyhandsError ServiceError TaskError connect connectRpcx files plugins range registerNode rows serveGateway serveMaster',
  )
})
