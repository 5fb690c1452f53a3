import { TYPED_ARRAYS } from '../values/format.ts'

/**
 * All that a task keeps of its realm's globals. Listing what stays, not what goes, means that whatever a browser
 * adds next year is absent too. Nothing here can call a task back on a later turn, which would be after its batch
 * has ended: whatever can is made anew in web/, on the realm's own event loop.
 */
const KEPT = new Set([
  ...`globalThis undefined NaN Infinity eval isFinite isNaN parseFloat parseInt
    decodeURI decodeURIComponent encodeURI encodeURIComponent escape unescape
    Object Function Array Boolean Number BigInt String Symbol Date RegExp Promise Iterator Proxy Reflect JSON Math Intl
    Map Set WeakMap WeakSet WeakRef ArrayBuffer DataView Atomics
    Error AggregateError EvalError RangeError ReferenceError SyntaxError TypeError URIError
    WebAssembly TextEncoder TextDecoder atob btoa URL URLSearchParams DOMException`.split(/\s+/),
  ...TYPED_ARRAYS.map((type) => type.name),
])

/** Strips this realm down to what a task may have, and adds `extras`. Call it before any task code runs. */
export function sealRealm(extras: object): void {
  for (let scope: object = globalThis; scope !== Object.prototype; scope = Object.getPrototypeOf(scope)) {
    for (const name of Object.getOwnPropertyNames(scope)) if (!KEPT.has(name)) Reflect.deleteProperty(scope, name)
  }
  Reflect.deleteProperty(Atomics, 'waitAsync')
  // The engine's own would settle on a later turn, and so let a task's code run after its batch has ended.
  const { Module, Instance } = WebAssembly
  Object.assign(WebAssembly, {
    compile: async (bytes: BufferSource) => new Module(bytes),
    instantiate: async (source: BufferSource | WebAssembly.Module, imports?: WebAssembly.Imports) => {
      if (source instanceof Module) return new Instance(source, imports)
      const module = new Module(source as BufferSource)
      return { module, instance: new Instance(module, imports) }
    },
  })
  // A stack-trace hook is handed objects by whichever realm reads the stack. Libraries that set one are ignored.
  Object.defineProperty(Error, 'prepareStackTrace', { get: () => undefined, set: () => {}, configurable: false })
  Object.defineProperty(globalThis, 'Error', { value: Error, writable: false, configurable: false })
  Object.assign(globalThis, extras, { self: globalThis })
}
