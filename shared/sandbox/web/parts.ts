/** The parts of a task's web platform, and the globals that each one makes. A part is the file of its name, bundled alone. */
export const PARTS = {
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
