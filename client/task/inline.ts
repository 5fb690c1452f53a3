import { dirname } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Node } from 'acorn'
import { fullAncestor } from 'acorn-walk'
import { LRUCache } from 'lru-cache'
import { ManyhandsError } from '../../shared/errors.ts'
import { MiB } from '../../shared/limits.ts'
import { EDITION } from '../../shared/protocol/editions.ts'
import { remedyForBuiltIn } from '../../shared/sandbox/remedies.ts'
import { WEB_GLOBALS } from '../../shared/sandbox/web/parts.ts'
import { isPure } from './built-ins.ts'
import type { CompiledTask } from './compiled.ts'
import { type FunctionSource, isFunction, readFunction } from './function-source.ts'
import { declareHelpers, describeBorrowed } from './helpers.ts'
import { declareMeta, META, namedFiles } from './named-files.ts'
import { findOrigin, type Place } from './origin.ts'
import { Project } from './project.ts'
import { mapToOrigin } from './source-map.ts'

const sources = new LRUCache<string, FunctionSource>({ max: 256, memoMethod: (text) => readFunction(text) })
/** By place and code, since a function that is made afresh in a loop has the same ones each time. */
const maps = new LRUCache<string, string>({ maxSize: 16 * MiB, sizeCalculation: (map, key) => map.length + key.length })
let bufferCode: Promise<string> | undefined

/** Turns a function into code, having checked that it can do without what stood around it. */
export async function compileFunction(task: () => unknown): Promise<CompiledTask> {
  const source = sources.memo(Function.prototype.toString.call(task))
  if (source.borrowed) throw new ManyhandsError('invalid-task', `The task uses ${describeBorrowed(source.borrowed)}`)
  if (source.imported) throw importRefusal(source.imported)
  const free = new Map([...source.free].filter(([name]) => name !== META))
  const { place, captured } = findOrigin(task, [...free.keys()])
  const module = source.free.has(META) ? moduleAt(place) : undefined
  const declarations = [
    await declareHelpers({ ...source, free: withWebGlobals(free) }, captured),
    free.has('Buffer') ? `const Buffer = await ${await bundleBuffer()};` : '',
    module ? declareMeta(module.url) : '',
  ]
  const prelude = `(async () => { "use strict"; ${declarations.join('')} return `
  const code = `${prelude}${source.expression} })()`
  const key = `${JSON.stringify(place)} ${code}`
  const map = maps.get(key) ?? mapOf(source, place, prelude.length, code)
  maps.set(key, map)
  const files = module ? namedFiles(code, new Map([[module.url, module.path]]), module.project) : []
  const needsWeb = WEB_GLOBALS.some((name) => free.get(name)?.guarded === false)
  return { name: task.name || 'task', code, map, files, edition: needsWeb ? EDITION : undefined }
}

/** A task has these, whether or not this version of Node does. */
function withWebGlobals(free: FunctionSource['free']): FunctionSource['free'] {
  const has = (name: string): boolean => name === 'self' || name === 'reportError' || WEB_GLOBALS.includes(name)
  return new Map(Array.from(free, ([name, use]) => [name, has(name) ? { ...use, optional: true } : use]))
}

function importRefusal(specifier: string): ManyhandsError {
  const remedy = 'To use a package, put the task in a module, whose imports are bundled with it.'
  const more = specifier.startsWith('node:') && !isPure(specifier) ? remedyForBuiltIn(specifier) : remedy
  return new ManyhandsError('invalid-task', `The task imports "${specifier}". ${more}`)
}

/** The module in which a function was written, for its `import.meta`. */
function moduleAt(place: Place | undefined): { path: string; url: string; project: Project } {
  if (!place)
    throw new ManyhandsError('invalid-task', 'The task uses import.meta, but has no file. Put it in a module.')
  const path = place.file.startsWith('file:') ? fileURLToPath(place.file) : place.file
  const project = new Project(dirname(path))
  return { path, project, url: project.urlOf(path) }
}

function bundleBuffer(): Promise<string> {
  bufferCode ??= import('./bundle.ts').then(async ({ bundleAlone, WITH_BUILT_INS }) => {
    return (await bundleAlone({ contents: '__export(Buffer)', folder: '/', label: 'Buffer' }, WITH_BUILT_INS)).code
  })
  return bufferCode
}

function mapOf({ expression, tree }: FunctionSource, place: Place | undefined, start: number, code: string): string {
  const nodes: number[] = []
  let parameters = 0
  fullAncestor(tree, (node, _, ancestors) => {
    nodes.push(node.start, 'property' in node ? (node.property as Node).start : node.start)
    if (ancestors.filter(isFunction).length === 1 && isFunction(node)) {
      parameters = node.type === 'ArrowFunctionExpression' ? node.start : expression.indexOf('(', node.start)
    }
  })
  const offsets = nodes.map((offset) => start + offset)
  return mapToOrigin(place, code, start + parameters, offsets)
}
