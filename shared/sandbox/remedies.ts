/** What to do instead, for each global and each Node built-in that a task lacks. */

export const NO_NETWORK = 'A task has no network. Download the data first, and give it as `attach` or `shared`.'
export const NO_IMPORT =
  "A task's imports are bundled before it is sent. Put it in a module, and write the import's path as a plain string."

const NO_FILES =
  "A task has no network, files or environment of its volunteer's. To read a file of yours, attach it " +
  "({ attach: ['data.csv'] }, or --attach), and use `await fetch('data.csv')`. To write one, return its bytes."
const ONE_THREAD =
  "A task has one thread; the cluster runs inputs in parallel. Use the library's single-threaded build, or turn its workers off."

const GLOBALS: [names: string, remedy: string][] = [
  ['process Deno Bun', 'A task has no process or environment. Pass settings in `shared`, and read them as ctx.shared.'],
  ['require module exports', 'Put the task in a module, whose imports are bundled with it.'],
  [
    '__dirname __filename',
    "Name a file with new URL('./data.csv', import.meta.url), which makes it travel with the task, and fetch that.",
  ],
  ['global', 'Write globalThis.'],
  ['Buffer', "Use Buffer by its bare name in the task's own code, which has it bundled, or use a Uint8Array."],
  ['setImmediate clearImmediate requestAnimationFrame requestIdleCallback scheduler', 'Use setTimeout(callback, 0).'],
  [
    'window document DOMParser XMLSerializer Element HTMLElement Node MutationObserver alert',
    "A task runs as in a Web Worker, which has no page. Use the library's worker build, or a DOM from npm, such as linkedom.",
  ],
  [
    'OffscreenCanvas createImageBitmap ImageBitmap Image HTMLCanvasElement Path2D DOMMatrix FontFace ImageDecoder',
    'A task has no canvas or image decoder. Use a library that brings its own, such as @jsquash/png or @resvg/resvg-wasm.',
  ],
  [
    'AudioContext OfflineAudioContext AudioDecoder AudioEncoder VideoDecoder VideoEncoder VideoFrame',
    'A task has no media codecs. Use a library that brings its own, such as @ffmpeg/core.',
  ],
  ['Worker SharedWorker SharedArrayBuffer BroadcastChannel', ONE_THREAD],
  ['FormData', 'A task has no network to send a form to. Use URLSearchParams, or the package formdata-polyfill.'],
  ['URLPattern', 'Import it from the package urlpattern-polyfill.'],
  ['Float16Array', 'Import it from the package @petamoriken/float16.'],
  ['PerformanceObserver ReportingObserver', 'A task has no profiler. Measure with performance.now().'],
  ['DisposableStack AsyncDisposableStack SuppressedError', 'Use `using` or `finally`, or import it from core-js.'],
  ['WebSocket WebTransport EventSource RTCPeerConnection', NO_NETWORK],
  [
    'localStorage sessionStorage indexedDB caches',
    'A task has no storage. Return what is to be kept, or save progress with ctx.checkpoint.',
  ],
]

const BUILT_INS: [names: string, remedy: string][] = [
  ['fs sqlite', NO_FILES],
  ['http https http2 net tls dgram dns', NO_NETWORK],
  ['worker_threads cluster', ONE_THREAD],
  ['child_process', 'A task cannot start programs. Use a WebAssembly build of the program.'],
  ['crypto', 'Use the global `crypto` (getRandomValues, randomUUID, subtle), or a package such as @noble/hashes.'],
  ['zlib', 'Use CompressionStream and DecompressionStream, or a package such as fflate.'],
  ['perf_hooks', 'Use the global `performance`.'],
  ['timers', 'Use the global setTimeout.'],
  ['module', NO_IMPORT],
  ['os process', 'A task knows nothing of its machine. Pass settings in `shared`, and read them as ctx.shared.'],
]

function lookUp(table: [string, string][], name: string): string | undefined {
  return table.find(([names]) => names.split(' ').includes(name))?.[1]
}

/** Nothing, for a name that no platform has. */
export function remedyForGlobal(name: string): string | undefined {
  return lookUp(GLOBALS, name)
}

export function remedyForBuiltIn(specifier: string): string {
  const [name = ''] = specifier.replace(/^node:/, '').split('/')
  return lookUp(BUILT_INS, name) ?? "A task runs as in a Web Worker. Use the library's browser build."
}
