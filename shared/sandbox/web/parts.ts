/** The parts of a task's web platform, and the globals that each one makes. A part is the file of its name, bundled alone. */
export const PARTS = {
  language: 'Iterator',
  exception: 'DOMException',
  events:
    'EventTarget Event CustomEvent MessageEvent ErrorEvent ProgressEvent AbortController AbortSignal ' +
    'MessageChannel MessagePort addEventListener removeEventListener dispatchEvent',
  scope:
    'WorkerGlobalScope DedicatedWorkerGlobalScope location navigator origin isSecureContext crossOriginIsolated ' +
    'importScripts postMessage FinalizationRegistry',
  url: 'URL URLSearchParams',
  'image-data': 'ImageData',
  streams:
    'ReadableStream ReadableStreamDefaultReader ReadableStreamDefaultController ReadableStreamBYOBReader ' +
    'ReadableStreamBYOBRequest ReadableByteStreamController WritableStream WritableStreamDefaultWriter ' +
    'WritableStreamDefaultController TransformStream TransformStreamDefaultController ByteLengthQueuingStrategy ' +
    'CountQueuingStrategy TextEncoderStream TextDecoderStream',
  compression: 'CompressionStream DecompressionStream',
  fetch: 'fetch Request Response Headers Blob File FileReader FileReaderSync XMLHttpRequest',
  crypto: 'crypto Crypto SubtleCrypto CryptoKey',
}

export type PartName = keyof typeof PARTS

export const WEB_GLOBALS: readonly string[] = Object.values(PARTS).flatMap((names) => names.split(' '))

/** Whether code has the name of any of them, in whatever role. Code that has none is unlikely to need a part. */
export function mentionsWebGlobal(code: string): boolean {
  return new RegExp(`\\b(${WEB_GLOBALS.join('|')})\\b`).test(code)
}

/** The type of the note by which a realm says that it was started without the parts, and needs one after all. */
export const NEEDS_PARTS = 'needs-parts'
