/**
 * All that crosses between the sandbox process and a job's context. One object of the process that reaches a task
 * leads back out, so only primitives and the context's own byte arrays cross, in either direction.
 */

import type { PartName } from '../../shared/sandbox/web/parts.ts'

/** Functions of the process. The context keeps them in closures, and never lets what they throw go further. */
export interface ProcessSide {
  send(header: string, body?: Uint8Array): void
  /** Like `send`, but only once the context has nothing left to run. */
  answer(header: string, body?: Uint8Array): void
  /** With 0 ms, it fires on the next turn of the event loop. */
  startTimer(id: number, ms: number): void
  stopTimer(id: number): void
  now(): number
  utf8Length(text: string): number
  /** Returns the number of UTF-16 units read. */
  encodeInto(text: string, target: Uint8Array): number
  /** Returns the encoding's own name. */
  encodingOf(label: string): string
  createDecoder(label: string, fatal: boolean, ignoreBOM: boolean): (bytes: Uint8Array, stream: boolean) => string
  atob(text: string): string
  btoa(text: string): string
  sourceOf(part: PartName): string
  /** These three are a `UrlParser`. */
  parseUrl(url: string, base: string | undefined): string
  changeUrl(href: string, part: string, value: string): string
  parseQuery(query: string): string
  detach(bytes: Uint8Array): void
  hash(algorithm: string, bytes: Uint8Array, digest: Uint8Array): void
}

/** Functions of the context, taken before any task code has run. */
export interface ContextSide {
  allocate(bytes: number): Uint8Array
  receive(header: string, body: Uint8Array): void
  fire(timer: number): void
  /** A promise of the context has rejected with no handler, or has got one after all. */
  rejected(promise: unknown, reason: unknown): void
  handled(promise: unknown): void
  /** The error with which `import()` rejects. It must be the context's own. */
  importError(specifier: string): unknown
}

/** The global under which the context's script finds the process, and leaves its own side. It is removed at once. */
export const BRIDGE = '__bridge'
