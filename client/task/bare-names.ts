/**
 * Globals that a task lacks, and that libraries use by their bare names without a check. In a bundle, each such name
 * is a property of an object that supplies it. `typeof` still finds nothing, so a library that has a fallback takes it.
 *
 * - `Buffer` is the one of built-ins.ts. A library's own path for browsers is several times faster than that.
 * - The classes are those that a Web Worker has. Libraries extend them, or test with `instanceof`, on paths that never
 *   construct one, so each stands for a class that throws only when it is constructed.
 */
import type { Plugin } from 'esbuild'

const CLASSES =
  `Worker BroadcastChannel WebSocket EventSource FormData OffscreenCanvas OffscreenCanvasRenderingContext2D
  ImageBitmap Path2D DOMMatrix VideoFrame AudioData WebGLRenderingContext WebGL2RenderingContext`.split(/\s+/)

/** Two objects, so that a bundle which needs only one is without the other. */
const SOURCES: Record<string, string> = {
  __absentClasses: `export const __absentClasses = /* @__PURE__ */ new Proxy({}, {
    get: (standIns, name) => globalThis[name] ?? (standIns[name] ??= class {
      constructor() { throw new ReferenceError(name + ' is not defined') }
    }),
    set: (_, name, value) => Reflect.set(globalThis, name, value),
  })`,
  __nodeGlobals: `export const __nodeGlobals = {
    get Buffer() { return globalThis.Buffer ?? require('node:buffer').Buffer },
    set Buffer(value) { globalThis.Buffer = value },
  }`,
}

const plugin: Plugin = {
  name: 'bare-names',
  setup(bundler) {
    const filter = new RegExp(`^(${Object.keys(SOURCES).join('|')})$`)
    bundler.onResolve({ filter }, ({ path }) => ({ path, namespace: 'manyhands', sideEffects: false }))
    bundler.onLoad({ filter, namespace: 'manyhands' }, ({ path }) => ({ contents: SOURCES[path] }))
  },
}

export const bareNames = {
  plugin,
  inject: Object.keys(SOURCES),
  define: {
    Buffer: '__nodeGlobals.Buffer',
    ...Object.fromEntries(CLASSES.map((name) => [name, `__absentClasses.${name}`])),
  },
}

/** The bundler replaces a name after `typeof` too. Spaces keep every column in its place. */
export function restoreProbes(code: string, hidesBuffer: boolean): string {
  const probe = hidesBuffer
    ? /typeof (__absentClasses|__nodeGlobals)\.(?=\w+\b(?![.[(]))/g
    : /typeof __absentClasses\.(?=\w+\b(?![.[(]))/g
  return code.replace(probe, (match) => 'typeof'.padEnd(match.length))
}
