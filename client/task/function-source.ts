/** Reads a function's source, and tells what it needs from around it. */
import { type AnyNode, type CallExpression, type Identifier, type Node, type Program, parse } from 'acorn'
import { fullAncestor } from 'acorn-walk'
import { analyze } from 'eslint-scope'
import { ManyhandsError } from '../../shared/errors.ts'
import { META } from './named-files.ts'

/** A name that a function uses and does not declare. */
export interface FreeName {
  /** As its author wrote it. */
  written: string
  /** It is a global, or is only probed, with `typeof` or inside `try`. That is no fault, unless a scope captures it. */
  optional: boolean
  /** Every use of it is inside `try`, or follows a `typeof`. */
  guarded: boolean
  /** The function assigns to it. */
  assigned: boolean
  /** The properties that are read from it, unless it is also used as a whole. */
  members: Set<string> | undefined
}

export interface FunctionSource {
  /** The function as an expression, with what tools have put into it blanked out. */
  expression: string
  tree: Program
  free: Map<string, FreeName>
  /** The first thing that it takes from an enclosing function or class, such as `this`. */
  borrowed: string | undefined
  /** The first module that it imports outside `try`. */
  imported: string | undefined
}

/** The ways in which a function's source can be made an expression. The second is for a method. */
const WRAPPINGS = [
  ['(\n', '\n)'],
  ['Object.values({\n', '\n})[0]'],
] as const

/** What is an error out of its place is let through here, so that it can be refused by name. */
const LENIENT = {
  ecmaVersion: 'latest',
  ranges: true,
  allowImportExportEverywhere: true,
  allowSuperOutsideMethod: true,
  checkPrivateFields: false,
} as const

/** The function of istanbul's counters, which nyc, jest and vitest put before each statement. */
const COUNTERS = /^(cov_\w+|__cov_[\w$]+)$/
/** How a compiler hands `this` on to the generator that an async function has become. */
const FORWARDS_THIS = /^__(async|awaiter|asyncGenerator|generator)\d*$/

export function readFunction(source: string): FunctionSource {
  const original = parseFunction(source)
  const blanked = blankOut(original.expression, original.tree)
  const { expression, tree } =
    blanked === original.expression ? original : { expression: blanked, tree: parse(blanked, LENIENT) }
  return { expression, tree, ...freeNames(tree), borrowed: firstBorrowed(tree, original.expression) }
}

export function isFunction({ type }: Node): boolean {
  return type.includes('Function')
}

function parseFunction(source: string): { expression: string; tree: Program } {
  let cause: unknown
  for (const [before, after] of /^class\b/.test(source) ? [] : WRAPPINGS) {
    const expression = `${before}${source}${after}`
    try {
      return { expression, tree: parse(expression, LENIENT) }
    } catch (error) {
      cause ??= error
    }
  }
  const why = 'It may be built in, bound, a class or a private method, or use new.target.'
  const remedy = 'Write it out, as in (x) => Math.sqrt(x), or put it in a module.'
  throw new ManyhandsError('invalid-task', `The task has no source that can be sent. ${why} ${remedy}`, { cause })
}

function walk(tree: Program, visit: (node: AnyNode, ancestors: AnyNode[]) => void): void {
  fullAncestor(tree, (node, _, ancestors) => visit(node as AnyNode, ancestors as AnyNode[]))
}

/** The last name in `a`, `a.b` or `(0, a.b)`. */
function lastName(node: AnyNode | undefined): string {
  if (node?.type === 'SequenceExpression') return lastName(node.expressions.at(-1))
  if (node?.type === 'MemberExpression') return node.computed ? '' : lastName(node.property)
  return node?.type === 'Identifier' ? node.name : ''
}

/** The first name in `a().b[0]`. */
function firstName(node: AnyNode): string {
  if (node.type === 'MemberExpression') return firstName(node.object)
  return node.type === 'CallExpression' ? firstName(node.callee) : lastName(node)
}

function forwardingCall(node: AnyNode, parent: AnyNode | undefined): CallExpression | undefined {
  const forwards = parent?.type === 'CallExpression' && parent.arguments[0] === node
  return forwards && FORWARDS_THIS.test(lastName(parent.callee)) ? parent : undefined
}

/** Each replacement is as long as what it replaces, so that stack frames keep their places. */
function blankOut(expression: string, tree: Program): string {
  let text = expression
  const replace = ({ start, end }: Node, by: string): void => {
    text = text.slice(0, start) + by + text.slice(start + by.length, end).replace(/./g, ' ') + text.slice(end)
  }
  walk(tree, (node, ancestors) => {
    if (node.type === 'UpdateExpression' && node.argument.type === 'MemberExpression') {
      if (COUNTERS.test(firstName(node.argument))) replace(node, '0')
    } else if (
      node.type === 'MetaProperty'
        ? node.meta.name === 'import'
        : node.type === 'Identifier' && node.name === '__vite_ssr_import_meta__'
    ) {
      replace(node, META)
    } else if (node.type === 'Identifier' && /^(exports|_this\d*)$/.test(node.name)) {
      // It is the `this` of the code around the function, under a compiler's name for it.
      if (forwardingCall(node, ancestors.at(-2)) && !ancestors.slice(0, -1).filter(isFunction)[1]) replace(node, 'this')
    }
  })
  return text
}

function freeNames(tree: Program): Pick<FunctionSource, 'free' | 'imported'> {
  const scopes = analyze(tree as Parameters<typeof analyze>[0], { ecmaVersion: 2022 })
  const references = new Map(
    scopes.globalScope?.through.map((reference) => [reference.identifier as object, reference]),
  )
  const free = new Map<string, FreeName>()
  const probed = new Set<string>()
  let imported: string | undefined
  const note = (node: Identifier, parent: AnyNode | undefined, inTry: boolean): void => {
    const { name } = node
    const before = free.get(name)
    if (parent?.type === 'UnaryExpression' && parent.operator === 'typeof') probed.add(name)
    const guarded = (inTry || probed.has(name)) && before?.guarded !== false
    const member = parent?.type === 'MemberExpression' && parent.object === node ? lastName(parent) : ''
    free.set(name, {
      // vitest turns an imported name into a property of its module.
      written: (name.startsWith('__vi') && member) || name,
      optional: guarded || name in globalThis,
      guarded,
      assigned: before?.assigned || references.get(node)?.isWriteOnly() === true,
      members: member ? (before ? before.members : new Set<string>())?.add(member) : undefined,
    })
  }
  walk(tree, (node, ancestors) => {
    const inTry = ancestors.some(
      (outer, i) => outer.type === 'TryStatement' && outer.handler && outer.block === ancestors[i + 1],
    )
    if (!inTry) imported ??= importedBy(node)
    if (node.type === 'Identifier' && references.has(node)) note(node, ancestors.at(-2), inTry)
  })
  return { free, imported }
}

function importedBy(node: AnyNode): string | undefined {
  const calls =
    node.type === 'CallExpression' &&
    node.callee.type === 'Identifier' &&
    /^(require|__vite_ssr_dynamic_import__)$/.test(node.callee.name)
  const specifier = node.type === 'ImportExpression' ? node.source : calls ? node.arguments[0] : undefined
  return specifier && (specifier.type === 'Literal' ? String(specifier.value) : 'a module')
}

/** `written` is the source before anything was blanked out. */
function firstBorrowed(tree: Program, written: string): string | undefined {
  /** For each function that uses its `this`, and `undefined` for the code around them all. */
  const usesThis = new Set<Node | undefined>()
  const forwarded: [from: Node | undefined, to: Node | undefined][] = []
  let borrowed: string | undefined
  walk(tree, (node, ancestors) => {
    const owner = ancestors.findLast(
      (outer, i) =>
        /^(Function(Declaration|Expression)|StaticBlock)$/.test(outer.type) ||
        (outer.type === 'PropertyDefinition' && outer.value === ancestors[i + 1]),
    )
    const call = forwardingCall(node, ancestors.at(-2))
    const renamed = !written.startsWith('this', node.start)
    if (node.type === 'ThisExpression' && call) forwarded.push([renamed ? undefined : owner, call.arguments.at(-1)])
    else if (node.type === 'ThisExpression') usesThis.add(owner)
    // The task's own `super` is that of the class or object that it was taken from.
    if (node.type === 'Super' && (!owner || owner === ancestors.find(isFunction))) borrowed ??= 'super'
    const name =
      node.type === 'MemberExpression' ? node.property : node.type === 'BinaryExpression' ? node.left : undefined
    if (name?.type === 'PrivateIdentifier' && !ancestors.some((outer) => declaresPrivate(outer, name.name)))
      borrowed ??= `#${name.name}`
  })
  // The innermost comes last, since the walk meets a call's first argument before its function.
  for (const [from, to] of forwarded.reverse()) if (usesThis.has(to)) usesThis.add(from)
  return borrowed ?? (usesThis.has(undefined) ? 'this' : undefined)
}

function declaresPrivate(node: AnyNode, name: string): boolean {
  if (node.type !== 'ClassBody') return false
  return node.body.some(
    (member) => 'key' in member && member.key.type === 'PrivateIdentifier' && member.key.name === name,
  )
}
