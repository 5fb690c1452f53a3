/** Runs ahead of a thread in WebKit, and has every way of compiling WebAssembly go through stoppable.ts. It is bundled into one string. */
import { START_EXPORT, TABLE_EXPORT, withChecks } from './stoppable.ts'

const { Module, Instance, CompileError, compile, instantiate, validate } = WebAssembly
const exportsOf = Module.exports
const isOurs = (name: string): boolean => name === TABLE_EXPORT || name === START_EXPORT

/** A table holds only WebAssembly's functions. This module is `(import "" "" (func $f)) (export "" (func $f))`. */
const WRAPPER = [0, 97, 115, 109, 1, 0, 0, 0, 1, 4, 1, 96, 0, 0, 2, 5, 1, 0, 0, 0, 0, 7, 4, 1, 0, 0, 0]
// An empty function loses its check for termination once it is optimised. A call into the engine keeps one.
const { parse } = JSON
const poll = new Instance(new Module(Uint8Array.from(WRAPPER)), { '': { '': () => parse('0') } }).exports['']

/** What is no valid module stays as it is, for the engine to refuse in its own words. */
function stoppable(source: BufferSource): BufferSource {
  if (!validate(source)) return source
  const bytes = ArrayBuffer.isView(source)
    ? new Uint8Array(source.buffer, source.byteOffset, source.byteLength)
    : new Uint8Array(source)
  try {
    return withChecks(bytes) as BufferSource
  } catch (error) {
    throw new CompileError(`Safari could not stop this module, and so does not run it: ${(error as Error).message}`)
  }
}

function started(instance: WebAssembly.Instance): WebAssembly.Instance {
  const { [TABLE_EXPORT]: table, [START_EXPORT]: start, ...own } = instance.exports
  if (table instanceof WebAssembly.Table) table.set(0, poll)
  if (typeof start === 'function') start()
  return Object.defineProperty(instance, 'exports', { value: Object.freeze(Object.setPrototypeOf(own, null)) })
}

Module.exports = (module) => exportsOf(module).filter(({ name }) => !isOurs(name))
const constructors = {
  Module: new Proxy(Module, {
    construct: (own, [source, ...rest], target) => Reflect.construct(own, [stoppable(source), ...rest], target),
  }),
  Instance: new Proxy(Instance, { construct: (own, args, target) => started(Reflect.construct(own, args, target)) }),
}
for (const replacement of Object.values(constructors)) replacement.prototype.constructor = replacement

const compileStoppable = async (source: BufferSource, ...rest: unknown[]): Promise<WebAssembly.Module> =>
  Reflect.apply(compile, WebAssembly, [stoppable(source), ...rest])

Object.assign(WebAssembly, constructors, {
  compile: compileStoppable,
  async instantiate(source: BufferSource | WebAssembly.Module, imports?: WebAssembly.Imports, ...rest: unknown[]) {
    if (source instanceof Module) return started(await instantiate(source, imports))
    const module = await compileStoppable(source as BufferSource, ...rest)
    return { module, instance: started(await instantiate(module, imports)) }
  },
})
