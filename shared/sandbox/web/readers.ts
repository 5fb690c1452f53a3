/** The older ways to read a blob or a file, which libraries still use: `FileReader` and `XMLHttpRequest`. */

import { toBase64 } from '../../bytes.ts'
import { TASK_ORIGIN } from '../../manifest.ts'
import { type Blob, blobOf, bytesOfBlob } from './blob.ts'
import type { Resource } from './resources.ts'

const STATES = { UNSENT: 0, EMPTY: 0, OPENED: 1, HEADERS_RECEIVED: 2 }

/** Fires events at listeners, and at handlers such as `onload`. */
class Loader extends EventTarget {
  readyState = 0
  /** Aborting or starting again changes it, so that an answer to the earlier request is dropped. */
  protected attempt = 0

  abort(): void {
    this.attempt++
    this.emit(0, 'abort', 'loadend')
  }

  protected emit(total: number, ...types: string[]): void {
    for (const type of types) {
      const event = new ProgressEvent(type, { lengthComputable: true, loaded: total, total })
      const handler = Reflect.get(this, `on${type}`)
      if (typeof handler === 'function') this.addEventListener(type, (each) => handler.call(this, each), { once: true })
      this.dispatchEvent(event)
    }
  }
}

function binaryString(bytes: Uint8Array): string {
  return atob(toBase64(bytes))
}

export class FileReaderSync {
  readAsArrayBuffer(blob: Blob): ArrayBuffer {
    return bytesOfBlob(blob).slice().buffer
  }

  readAsText(blob: Blob, encoding?: string): string {
    return new TextDecoder(encoding || undefined).decode(bytesOfBlob(blob))
  }

  readAsBinaryString(blob: Blob): string {
    return binaryString(bytesOfBlob(blob))
  }

  readAsDataURL(blob: Blob): string {
    return `data:${blob.type || 'application/octet-stream'};base64,${toBase64(bytesOfBlob(blob))}`
  }
}

export class FileReader extends Loader {
  result: unknown = null
  readonly error = null

  static {
    for (const target of [FileReader, FileReader.prototype]) Object.assign(target, STATES, { LOADING: 1, DONE: 2 })
    for (const method of ['readAsArrayBuffer', 'readAsText', 'readAsBinaryString', 'readAsDataURL'] as const) {
      Reflect.set(FileReader.prototype, method, function (this: FileReader, blob: Blob, encoding?: string): void {
        this.#finish(blob.size, new FileReaderSync()[method](blob, encoding))
      })
    }
  }

  #finish(size: number, result: unknown): void {
    const attempt = ++this.attempt
    this.readyState = 1
    setTimeout(() => {
      if (attempt !== this.attempt) return
      Object.assign(this, { result, readyState: 2 })
      this.emit(size, 'loadstart', 'progress', 'load', 'loadend')
    })
  }
}

/** `open` finds what a URL names, or throws. */
export function xmlHttpRequest(open: (href: string) => Resource): new () => object {
  return class XMLHttpRequest extends Loader {
    status = 0
    statusText = ''
    responseType = ''
    responseURL = ''
    response: unknown = null
    #async = true
    #asBinary = false
    #headers = new Map<string, string>()

    static {
      for (const target of [XMLHttpRequest, XMLHttpRequest.prototype])
        Object.assign(target, STATES, { LOADING: 3, DONE: 4 })
    }

    get responseText(): unknown {
      return this.response ?? ''
    }

    open(_method: string, url: unknown, async = true): void {
      this.attempt++
      this.responseURL = new URL(`${url}`, TASK_ORIGIN).href
      this.#async = async
      this.readyState = 1
    }

    setRequestHeader(): void {}

    overrideMimeType(type: string): void {
      this.#asBinary = type.includes('x-user-defined')
    }

    getResponseHeader(name: string): string | null {
      return this.#headers.get(name.toLowerCase()) ?? null
    }

    getAllResponseHeaders(): string {
      return Array.from(this.#headers, ([name, value]) => `${name}: ${value}\r\n`).join('')
    }

    send(): void {
      if (this.#async) {
        void this.#load(this.attempt)
        return
      }
      const { ready, type } = open(this.responseURL)
      const remedy = 'Fetch it first, and give the library its bytes.'
      if (!ready) throw new DOMException(`${this.responseURL} cannot be read synchronously. ${remedy}`, 'NetworkError')
      this.#finish(ready.slice(), type)
    }

    async #load(attempt: number): Promise<void> {
      const read = async (): Promise<[Uint8Array, string]> => {
        const { content, type } = open(this.responseURL)
        return [await content.whole(), type]
      }
      // An error event has no message, so the reason goes to the job's log.
      const loaded = await read().catch((error) => console.warn(`${error}`))
      if (attempt !== this.attempt) return
      this.readyState = 4
      if (loaded) this.#finish(...loaded)
      else this.emit(0, 'readystatechange', 'error', 'loadend')
    }

    #finish(bytes: Uint8Array, type: string): void {
      this.#headers = new Map(Object.entries({ 'content-type': type, 'content-length': `${bytes.length}` }))
      Object.assign(this, { response: this.#convert(bytes, type), status: 200, statusText: 'OK', readyState: 4 })
      this.emit(bytes.length, 'progress', 'readystatechange', 'load', 'loadend')
    }

    #convert(bytes: Uint8Array, type: string): unknown {
      if (this.responseType === 'arraybuffer') return bytes.buffer
      if (this.responseType === 'blob') return blobOf(bytes, type)
      const text = this.#asBinary ? binaryString(bytes) : new TextDecoder().decode(bytes)
      return this.responseType === 'json' ? JSON.parse(text) : text
    }
  }
}
