/** Which of the files beside a Python task it imports. It reads the text, and runs none of it. */
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'

const STRING_OR_COMMENT =
  /"""(?:\\[\s\S]|[^\\])*?"""|\x27{3}(?:\\[\s\S]|[^\\])*?\x27{3}|"(?:\\[\s\S]|[^"\\\n])*"|'(?:\\[\s\S]|[^'\\\n])*'|#.*/g
const NAMES_A_MODULE = /\b(import_module|__import__)\(\s*$/
const STATEMENT = /(?:^|[;:])[ \t]*(?:from[ \t]*(\.*)[ \t]*([\p{L}\d_.]*)[ \t]+)?import\b[ \t]*(\([^)]*\)|[^;\n]+)/gmu

/** The task's file first, each by its name within the task's folder. */
export function findSources(file: string): Map<string, Buffer> {
  const folder = dirname(file)
  const sources = new Map([[basename(file), readFileSync(file)]])
  const add = (name: string): void => {
    const path = join(folder, name)
    if (!sources.has(name) && statOf(path)?.isFile()) sources.set(name, readFileSync(path))
  }
  // A map's iterator also visits what is added on the way.
  for (const [name, bytes] of sources) {
    for (const steps of importsOf(bytes.toString(), name)) {
      const isAll = steps.at(-1) === '*'
      const known = isAll ? steps.slice(0, -1) : steps
      for (let depth = 1; depth <= known.length; depth++) {
        const path = known.slice(0, depth).join('/')
        add(statOf(join(folder, path, '__init__.py')) ? `${path}/__init__.py` : `${path}.py`)
      }
      // `from package import *` imports the submodules that its __all__ names.
      const text = isAll ? sources.get(`${known.join('/')}/__init__.py`)?.toString() : undefined
      for (const entry of text ? readdirSync(join(folder, ...known)) : [])
        if (/^\w+\.py$/.test(entry) && new RegExp(`__all__[^\\])]*['"]${entry.slice(0, -3)}['"]`).test(text ?? ''))
          add(`${known.join('/')}/${entry}`)
    }
  }
  return sources
}

function statOf(path: string): ReturnType<typeof statSync> {
  try {
    return statSync(path)
  } catch {
    return undefined
  }
}

/** Each dotted name that may be a module, as its steps from the task's folder. */
function importsOf(text: string, name: string): string[][] {
  const literal: string[][] = []
  const code = text
    .replace(/^\ufeff/, '')
    .replace(/\r\n?/g, '\n')
    .replace(STRING_OR_COMMENT, (token, at: number, all: string) => {
      if (/^['"][\w.]+['"]$/.test(token) && NAMES_A_MODULE.test(all.slice(Math.max(0, at - 40), at)))
        literal.push(token.slice(1, -1).split('.').filter(Boolean))
      return ' '
    })
    .replaceAll('\\\n', ' ')
  const stated = Array.from(code.matchAll(STATEMENT)).flatMap(([, dots = '', from = '', list = '']) => {
    const base = [...(dots ? name.split('/').slice(0, -dots.length) : []), ...from.split('.').filter(Boolean)]
    return list.split(',').flatMap((item) => {
      const [module] = /[\p{L}\d_.]+|\*/u.exec(item) ?? []
      return module ? [[...base, ...module.split('.').filter(Boolean)]] : []
    })
  })
  return [...stated, ...literal]
}
