/**
 * Classes that a Web Worker has and a task does not. Libraries extend them, or test with `instanceof`, on paths that
 * never construct one. In a bundle, each bare name therefore stands for a class that throws only when it is constructed.
 * `typeof` still finds nothing, so that a library which has a fallback takes it.
 */
import type { Plugin } from 'esbuild'

const NAMES = `Worker BroadcastChannel WebSocket EventSource FormData OffscreenCanvas OffscreenCanvasRenderingContext2D
  ImageBitmap Path2D DOMMatrix VideoFrame AudioData WebGLRenderingContext WebGL2RenderingContext`.split(/\s+/)

const HOLDER = '__absentClasses'
const SOURCE = `export const ${HOLDER} = /* @__PURE__ */ new Proxy({}, {
  get: (standIns, name) => globalThis[name] ?? (standIns[name] ??= class {
    constructor() { throw new ReferenceError(name + ' is not defined') }
  }),
  set: (_, name, value) => Reflect.set(globalThis, name, value),
})`

const plugin: Plugin = {
  name: 'absent-classes',
  setup(bundler) {
    bundler.onResolve({ filter: new RegExp(`^${HOLDER}$`) }, () => ({ path: 'classes', namespace: 'manyhands' }))
    bundler.onLoad({ filter: /^classes$/, namespace: 'manyhands' }, () => ({ contents: SOURCE }))
  },
}

export const absentClasses = {
  plugin,
  inject: HOLDER,
  define: Object.fromEntries(NAMES.map((name) => [name, `${HOLDER}.${name}`])),
  /** The bundler replaces a name after `typeof` too. Spaces keep every column in its place. */
  restoreProbes: (code: string): string =>
    code.replaceAll(`typeof ${HOLDER}.`, `typeof ${' '.repeat(HOLDER.length + 1)}`),
}
