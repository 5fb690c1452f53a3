import { createRequire } from 'node:module'
import { dirname } from 'node:path'
import { type Node, type Program, parse } from 'acorn'
import { fullAncestor } from 'acorn-walk'
import { analyze } from 'eslint-scope'
import { ManyhandsError } from '../../shared/errors.ts'
import { SANDBOX_OFFERS } from '../../shared/sandbox/failures.ts'
import type { CompiledTask } from './compile.ts'
import { findOrigin, type Origin } from './origin.ts'
import { mapToOrigin } from './source-map.ts'

interface Parsed {
  expression: string
  tree: Program
}

/** A name that a function uses and does not declare. */
interface FreeName {
  /** As its author wrote it. */
  written: string
  /** It is a global, or is only probed, with `typeof` or inside `try`. That is no fault, unless a scope captures it. */
  optional: boolean
}

const require = createRequire(import.meta.url)

/** What tsx and vitest put into a function's source. tsc's helpers come from tslib. */
const HELPERS = new Map([
  ['__name', '(target, value) => Object.defineProperty(target, "name", { value, configurable: true })'],
  ['__publicField', '(target, key, value) => (target[key] = value)'],
  ['__vite_ssr_dynamic_import__', '(specifier) => import(specifier)'],
])

/** The ways in which a function's source can be made an expression. The second is for a method. */
const WRAPPINGS = [
  ['(\n', '\n)'],
  ['Object.values({\n', '\n})[0]'],
] as const

const compiled = new WeakMap<Origin, Promise<CompiledTask>>()

/** Turns a function into code, having checked that it can do without what stood around it. */
export function compileFunction(task: () => unknown): Promise<CompiledTask> {
  const parsed = parseFunction(Function.prototype.toString.call(task))
  const names = freeNames(parsed.tree)
  const origin = findOrigin(task, [...names.keys()])
  const needed = [...names].filter(
    ([name, { optional }]) => !optional || isHelper(name) || origin.captured.includes(name),
  )
  const known = compiled.get(origin) ?? compile(task.name || 'task', parsed, needed, origin)
  compiled.set(origin, known)
  return known
}

async function compile(
  name: string,
  { expression, tree }: Parsed,
  needed: [string, FreeName][],
  { place }: Origin,
): Promise<CompiledTask> {
  const helpers = await Promise.all(needed.map(supply))
  const prelude = `(async () => { "use strict"; ${helpers.join('')} return `
  const code = `${prelude}${expression} })()`
  const nodes: number[] = []
  let parameters: number | undefined
  fullAncestor(tree, (node, _, ancestors) => {
    nodes.push(node.start, 'property' in node ? (node.property as Node).start : node.start)
    if (ancestors.filter(isFunction).length === 1 && isFunction(node)) {
      parameters = node.type === 'ArrowFunctionExpression' ? node.start : expression.indexOf('(', node.start)
    }
  })
  const offsets = nodes.map((offset) => prelude.length + offset)
  return { name, code, map: mapToOrigin(place, code, prelude.length + (parameters ?? 0), offsets) }
}

function isFunction({ type }: Node): boolean {
  return type.includes('Function')
}

function parseFunction(source: string): Parsed {
  let cause: unknown
  for (const [before, after] of /^class\b/.test(source) ? [] : WRAPPINGS) {
    const expression = `${before}${source}${after}`
    try {
      return { expression, tree: parse(expression, { ecmaVersion: 'latest', ranges: true }) }
    } catch (error) {
      cause ??= error
    }
  }
  const why = 'It may be built in, bound or a class, or use import.meta or a private field.'
  const remedy = 'Write it out, as in (x) => Math.sqrt(x), or put it in a module.'
  throw new ManyhandsError('invalid-task', `The task has no source that can be sent. ${why} ${remedy}`, { cause })
}

function freeNames(tree: Program): Map<string, FreeName> {
  const scopes = analyze(tree as Parameters<typeof analyze>[0], { ecmaVersion: 2022 })
  const free = new Set<unknown>(scopes.globalScope?.through.map(({ identifier }) => identifier))
  const names = new Map<string, FreeName>()
  const probed = new Set<string>()
  fullAncestor(tree, (node, _, ancestors) => {
    const parent = ancestors.at(-2) as Node & { operator?: string; property?: { name?: string } }
    const guarded = ancestors.some(
      (outer, i) => 'handler' in outer && outer.handler && 'block' in outer && outer.block === ancestors[i + 1],
    )
    const imported = importedBy(node)
    if (imported && !guarded) {
      const remedy = 'To use a package, put the task in a module, whose imports are bundled with it.'
      throw new ManyhandsError('invalid-task', `The task imports "${imported}". ${remedy} ${SANDBOX_OFFERS}`)
    }
    if (!free.has(node)) return
    const { name } = node as Node & { name: string }
    if (parent.operator === 'typeof') probed.add(name)
    const optional = (name in globalThis || guarded || probed.has(name)) && names.get(name)?.optional !== false
    // vitest turns an imported name into a property of its module.
    names.set(name, { written: (name.startsWith('__vi') && parent.property?.name) || name, optional })
  })
  return names
}

function importedBy(node: Node): string | undefined {
  const {
    callee,
    source,
    arguments: args,
  } = node as { callee?: { name?: string }; source?: object; arguments?: object[] }
  const calls = callee?.name === 'require' || callee?.name === '__vite_ssr_dynamic_import__'
  const specifier = node.type === 'ImportExpression' ? source : calls ? args?.[0] : undefined
  return specifier && String((specifier as { value?: unknown }).value ?? 'a module')
}

function isHelper(name: string): boolean {
  return HELPERS.has(name) || (name.startsWith('__') && Object.hasOwn(require('tslib'), name))
}

/** The declaration of a compiler's helper. Any other outer name is the author's mistake. */
async function supply([name, { written }]: [string, FreeName]): Promise<string> {
  if (HELPERS.has(name)) return `const ${name} = ${HELPERS.get(name)};`
  if (isHelper(name)) {
    const { bundle } = await import('./module.ts')
    const contents = `import { ${name} } from './tslib.es6.mjs'; __export(${name})`
    return `const ${name} = await ${(await bundle(contents, dirname(require.resolve('tslib')), 'tslib')).code};`
  }
  throw new ManyhandsError(
    'invalid-task',
    `The task uses the outer variable \`${written}\`, which does not travel with it. Pass data as ` +
      `{ shared: { ${written} } } and read ctx.shared.${written}; for functions and imports, put the task in a module.`,
  )
}
