/**
 * Compilers lower new syntax into calls of helper functions, which stand outside the task. They travel with it: each
 * one's source, with those of the functions that it needs in turn. No data is ever taken from around a task.
 */

import { dirname } from 'node:path'
import { ownRequire } from '../../interop/system/installed.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { remedyForGlobal } from '../../shared/sandbox/remedies.ts'
import { type FreeName, type FunctionSource, readFunction } from './function-source.ts'
import { findOrigin } from './origin.ts'

/** What tsx and vitest put into a function's source. */
const WRITTEN = new Map([
  ['__name', '(target, value) => Object.defineProperty(target, "name", { value, configurable: true })'],
  ['__publicField', '(target, key, value) => (target[key] = value)'],
  ['__vite_ssr_dynamic_import__', '(specifier) => import(specifier)'],
])
/** tsc and esbuild both have helpers of these names, and each recognises the others' objects by their class. */
const INTERLOCKED = /^__(await|asyncGenerator|asyncDelegator)$/
/** Those of Babel and swc, with their underscores left out. Those of tsc and esbuild begin with two. */
const BABEL_HELPER = new RegExp(
  `^(ts\\w+|async(togenerator|generatorstep|iterator|generatordelegate)|(await|wrap)asyncgenerator|regenerator\\w*|` +
    'objectspread(props)?|objectwithoutproperties(loose)?|objectdestructuringempty|defineproperty|extends|' +
    'slicedtoarray|toconsumablearray|toarray|topropertykey|toprimitive|typeof|instanceof|createforofiteratorhelper(loose)?|' +
    'taggedtemplateliteral(loose)?|templateobject|class(callcheck|private\\w+|static\\w+)|assert(classbrand|thisinitialized)|' +
    'create(class|super)|inherits(loose)?|callsuper|superprop[gs]et|getprototypeof|wrapnativesuper|wrapregexp|construct|' +
    'possibleconstructorreturn|usingctx)\\d*$',
)
/** A compiler's scratch variable, which it declares outside an arrow that has no body to hold it. */
const TEMPORARY = /^(_[a-z]\d*|_[\w$]*\$[\w$]*|_ref\d*|_?templateObject_?\d*)$/
/** All that Babel and swc leave of an async function in its own place. */
const TRAMPOLINE = /^\(\nfunction[^{]*\{\s*return (_[\w$]*)\.apply\(this, arguments\);?\s*\}\n\)$/
/** Babel's list of the keys that a rest pattern leaves out, which it moves to the top of the file. */
const EXCLUDED_KEYS = /^_excluded\d*$/
const MOST_HELPERS = 200

export function isHelper(name: string): boolean {
  if (WRITTEN.has(name) || /^__[a-z]\w*$/.test(name)) return !/^__(dirname|filename|vi)/.test(name) || WRITTEN.has(name)
  return /^(_|async)/.test(name) && BABEL_HELPER.test(name.replaceAll('_', '').toLowerCase())
}

/** The declarations that a task needs for the names that it takes from `captured`. It throws for any that is no helper. */
export async function declareHelpers(task: FunctionSource, captured: Map<string, unknown>): Promise<string> {
  const closure = new Closure()
  // A task that uses the helpers' own helpers is itself one, wrapped round the function that its author wrote.
  const isWrapper = TRAMPOLINE.test(task.expression) || task.free.has('asyncGeneratorStep')
  const declarations: string[] = []
  for (const [name, use] of task.free) {
    const known = captured.has(name) || !use.optional || isHelper(name)
    if (!known) continue
    const value = captured.has(name) ? captured.get(name) : Reflect.get(globalThis, name)
    if (WRITTEN.has(name)) declarations.push(`const ${name} = ${WRITTEN.get(name)};`)
    else if (isOfTslib(name)) declarations.push(`const ${name} = await ${await fromTslib(name)};`)
    else if (TEMPORARY.test(name) && use.assigned && (value === undefined || /^_?template/.test(name)))
      declarations.push(`let ${name};`)
    else if (isWrapper || isHelper(name) || EXCLUDED_KEYS.test(name) || holdsHelpers(name, use))
      declarations.push(`const ${name} = ${closure.add(value, use)};`)
    else throw outerVariable(use.written, value)
  }
  return closure.declare() + declarations.join('')
}

function isOfTslib(name: string): boolean {
  return name.startsWith('__') && !INTERLOCKED.test(name) && Object.hasOwn(ownRequire()('tslib'), name)
}

async function fromTslib(name: string): Promise<string> {
  const { bundleAlone } = await import('./bundle.ts')
  const contents = `import { ${name} } from './tslib.es6.mjs'; __export(${name})`
  return (await bundleAlone({ contents, folder: dirname(ownRequire().resolve('tslib')), label: 'tslib' })).code
}

/** As in `tslib_1.__awaiter`, or in `_asyncToGenerator2.default`. */
function holdsHelpers(name: string, { members }: FreeName): boolean {
  return members !== undefined && (isHelper(name) || [...members].every(isHelper))
}

/** Functions from this process, as code that builds them again with the same ties between them. */
class Closure {
  readonly #places = new Map<unknown, number>()
  readonly #makers: string[] = []

  /** Returns an expression for `value`. */
  add(value: unknown, use: FreeName): string {
    try {
      return this.#expressionFor(value, use)
    } catch (error) {
      // What a helper holds within itself is nothing that the task's author could pass another way.
      throw isHelper(use.written) ? outerVariable(use.written, value) : error
    }
  }

  #expressionFor(value: unknown, { written, members }: FreeName): string {
    if (value === undefined) return 'undefined'
    if (EXCLUDED_KEYS.test(written) && Array.isArray(value)) return JSON.stringify(value.map(String))
    const builtIn = pathOfBuiltIn(value)
    if (builtIn) return builtIn
    if (typeof value === 'function') return `__helpers[${this.#placeOf(value as () => unknown, written)}]`
    if (typeof value !== 'object' || value === null || !members) throw outerVariable(written, value)
    const parts = Array.from(members, (member) => {
      const part = Reflect.get(value, member)
      if (typeof part !== 'function') throw outerVariable(written, value)
      return `${member}: ${this.add(part, { written: member } as FreeName)}`
    })
    return `{ ${parts.join(', ')} }`
  }

  declare(): string {
    if (this.#makers.length === 0) return ''
    return `const __ties = []; const __helpers = [${this.#makers.join(', ')}]; for (const tie of __ties) tie();`
  }

  #placeOf(helper: () => unknown, written: string): number {
    const known = this.#places.get(helper)
    if (known !== undefined) return known
    const place = this.#places.size
    this.#places.set(helper, place)
    const text = Function.prototype.toString.call(helper)
    const hasState = Object.keys(helper).some((key) => key !== 'default' && key !== '__esModule')
    if (place >= MOST_HELPERS || hasState || /^class\b|\[native code\]\s*\}$/.test(text))
      throw outerVariable(written, helper)

    const { expression, free, imported } = readFunction(text)
    const { captured } = findOrigin(helper, [...free.keys()])
    // These are probed to tell a module from a script, and a helper's own `exports` may be written to.
    const outer = [...free].filter(
      ([name, { optional }]) => (captured.has(name) || !optional || isHelper(name)) && name !== 'module',
    )
    if (imported) throw outerVariable(written, helper)
    const ties = outer.map(([name, use]) => {
      const value = captured.has(name) ? captured.get(name) : Reflect.get(globalThis, name)
      return `${name} = ${WRITTEN.get(name) ?? this.add(value, use)};`
    })
    ties.push(...this.#methodsOf(helper, place))
    const variables = [...outer.map(([name]) => name), ...(free.has('module') ? ['module = { exports: {} }'] : [])]
    // A declaration, where there is a name, because Babel's helpers replace themselves on their first call.
    const name = /^function\s*\*?\s*([\w$]+)/.exec(text)?.[1]
    const made = name ? `${expression.slice(1, -1)}; return ${name}` : `return ${expression}`
    const head = `${variables.map((variable) => `let ${variable};`).join('')} __ties.push(() => { ${ties.join(' ')} });`
    this.#makers[place] = `(() => { ${head} ${made} })()`
    return place
  }

  /** A helper that is a class gets its methods from statements that follow it. */
  #methodsOf({ name, prototype = {} }: () => unknown, place: number): string[] {
    return Reflect.ownKeys(prototype).flatMap((key) => {
      const quoted = typeof key === 'symbol' ? key.description : JSON.stringify(key)
      if (key === 'constructor') return []
      const method = prototype[key] === null ? 'null' : this.add(prototype[key], { written: name } as FreeName)
      return `__helpers[${place}].prototype[${quoted}] = ${method};`
    })
  }
}

/** Helpers keep the built-ins that they use in variables, as in `__defProp = Object.defineProperty`. */
function pathOfBuiltIn(value: unknown): string | undefined {
  if (typeof value !== 'function') return undefined
  const homes = {
    Object,
    'Object.prototype': Object.prototype,
    Reflect,
    Math,
    Array,
    'Array.prototype': Array.prototype,
  }
  const [path] =
    Object.entries(homes).find(([, home]) => Object.getOwnPropertyDescriptor(home, value.name)?.value === value) ?? []
  return path && `${path}.${value.name}`
}

function outerVariable(name: string, value: unknown): ManyhandsError {
  return new ManyhandsError('invalid-task', `The task uses ${describeOuter(name, value)}`)
}

function describeOuter(name: string, value: unknown): string {
  const inModule = 'Put the task in a module, which is bundled from its source with all that it imports'
  if (/^_this\d*$/.test(name)) return describeBorrowed('this')
  if (/^_?arguments_?\d*$/.test(name)) return describeBorrowed('arguments')
  const remedy =
    value === undefined || /^(__dirname|__filename|require|module|exports)$/.test(name)
      ? remedyForGlobal(name)
      : undefined
  if (remedy) return `\`${name}\`, but ${name} is not defined in a task. ${remedy}`
  if (isHelper(name) || TEMPORARY.test(name) || /^(__|cov_|stry)/.test(name) || isLoweredPrivate(name, value)) {
    const cause = 'which a compiler or a coverage tool has put into it, and which cannot travel'
    return `\`${name}\`, ${cause}. ${inModule}, or compile this file for ES2018 or later, uninstrumented.`
  }
  if (typeof value === 'function') {
    const tool =
      'If you did not write that call, a compiler or a minifier did: compile this file for ES2022, unminified.'
    return `the outer variable \`${name}\`, a function, which does not travel with it. ${inModule}. ${tool}`
  }
  return (
    `the outer variable \`${name}\`, which does not travel with it. Pass data as { shared: { ${name} } } and read ` +
    `ctx.shared.${name}; for functions and imports, put the task in a module.`
  )
}

function isLoweredPrivate(name: string, value: unknown): boolean {
  return name.startsWith('_') && (value instanceof WeakMap || value instanceof WeakSet)
}

/** The end of a sentence that begins "The task uses". */
export function describeBorrowed(what: string): string {
  const source = what === 'arguments' ? 'the function around it' : 'the class or object around it'
  return (
    `\`${what}\`, which belongs to ${source} and does not travel with it. ` +
    'Pass the values that it needs as { shared: { … } }, and read them from ctx.shared.'
  )
}
