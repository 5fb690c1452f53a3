import { IMPORTED_FILE, TASK_ORIGIN } from '../../manifest.ts'
import { stubLateBuiltIns } from './late-built-ins.ts'
import { PARTS, type PartName } from './parts.ts'
import type { Part, Platform } from './platform.ts'

// biome-ignore lint/security/noGlobalEval: a part is compiled only when a task first uses it
const evaluate = eval
const { defineProperty } = Object

/**
 * Adds the computing half of the web platform to a sealed realm, except for what the realm has kept of its own. Each
 * global begins as a getter that builds its part, so a task pays only for what it uses.
 */
export function installWebPlatform(platform: Platform): void {
  const objectUrls = new Map<string, unknown>()
  const objectUrlFunctions = objectUrlsIn(objectUrls)
  const built = new Map<PartName, Record<string, unknown> | undefined>()
  const build = (part: PartName): Record<string, unknown> | undefined => {
    if (built.has(part)) return built.get(part)
    // A library inside a part may look for the very global that it is about to stand in for.
    built.set(part, undefined)
    try {
      const compile = (): Part => evaluate(`${platform.sourceOf(part)}\n//# sourceURL=manyhands-${part}`)
      const make = part === 'language' ? replaceStubs(compile) : compile()
      const globals = make({ ...platform, objectUrls })
      if (globals.URL) Object.assign(globals.URL, objectUrlFunctions)
      built.set(part, globals)
      return globals
    } catch (error) {
      built.delete(part)
      throw error
    }
  }
  const replaceStubs = stubLateBuiltIns(() => build('language'))
  if ('URL' in globalThis) Object.assign(URL, objectUrlFunctions)
  for (const [part, names] of Object.entries(PARTS) as [PartName, string][]) {
    for (const name of names.split(' ')) if (!(name in globalThis)) defineLazily(name, () => build(part))
  }
  addStreamingCompilation()
  completePerformance()
  Reflect.set(globalThis, Symbol.for(IMPORTED_FILE), (name: string) => platform.files.preloaded(name))
}

function defineLazily(name: string, globals: () => Record<string, unknown> | undefined): void {
  const set = (value: unknown): void =>
    void defineProperty(globalThis, name, { value, writable: true, configurable: true })
  const get = (): unknown => {
    const built = globals()
    if (built) set(built[name])
    return built?.[name]
  }
  defineProperty(globalThis, name, { get, set, configurable: true })
}

function objectUrlsIn(objects: Map<string, unknown>): object {
  let last = 0
  return {
    createObjectURL: (blob: unknown): string => {
      const url = `blob:${TASK_ORIGIN}/${++last}`
      objects.set(url, blob)
      return url
    },
    revokeObjectURL: (url: string): void => void objects.delete(url),
  }
}

/** The engine's own take only the host's `Response`. */
function addStreamingCompilation(): void {
  const bytesOf = async (source: Response | Promise<Response>): Promise<ArrayBuffer> => (await source).arrayBuffer()
  Object.assign(WebAssembly, {
    compileStreaming: async (source: Response) => WebAssembly.compile(await bytesOf(source)),
    instantiateStreaming: async (source: Response, imports?: WebAssembly.Imports) =>
      WebAssembly.instantiate(await bytesOf(source), imports),
  })
}

/** Libraries mark and measure for a profiler that is not there. */
function completePerformance(): void {
  const entry = (name: string): object => ({ name, startTime: performance.now(), duration: 0 })
  const none = (): never[] => []
  Object.assign(performance, {
    timeOrigin: Date.now() - performance.now(),
    mark: entry,
    measure: entry,
    clearMarks: () => {},
    clearMeasures: () => {},
    getEntries: none,
    getEntriesByName: none,
    getEntriesByType: none,
  })
}
