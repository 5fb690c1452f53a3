/** What the web platform's classes are built on. A task may get hold of any of it, and gains nothing by that. */
import type { TaskFile } from '../../manifest.ts'
import type { PartName } from './parts.ts'

export interface Files {
  list(): TaskFile[]
  read(file: TaskFile): Promise<Uint8Array>
  readBlock(file: TaskFile, block: number): Promise<Uint8Array>
  preloaded(name: string): Uint8Array | undefined
}

/** The parts of a URL, in the order in which a `UrlParser` gives them. */
export const URL_PARTS = [
  'href',
  'origin',
  'protocol',
  'username',
  'password',
  'host',
  'hostname',
  'port',
  'pathname',
  'search',
  'hash',
] as const

/** The URL standard's algorithms, on strings alone. A URL comes back as its parts, a line each, or empty if it is invalid. */
export interface UrlParser {
  parse(url: string, base: string | undefined): string
  change(href: string, part: string, value: string): string
  /** Returns the names and values, as JSON. */
  parseQuery(query: string): string
}

/** What each kind of sandbox supplies in its own way. */
export interface Natives {
  /** The bundle of one part: an expression whose value is that part's default export. */
  sourceOf(part: PartName): string
  /** For a realm that has no `URL` of its own. */
  urls?: UrlParser
  /** A faster way to a hash than JavaScript, where there is one. It writes into `digest`. */
  hash?(algorithm: string, bytes: Uint8Array, digest: Uint8Array): void
}

export interface Platform extends Natives {
  files: Files
  /** Calls back on a later turn of the task's event loop. */
  defer(callback: () => void): void
  /** Takes an exception that no caller can catch. */
  report(error: unknown): void
  /** Which random stream is to be drawn from. It starts over whenever `serial` changes. */
  randomness(): { seed: string; stream: number; serial: number }
}

/** Builds the globals of one part, by name. */
export type Part = (platform: Platform & { objectUrls: Map<string, unknown> }) => Record<string, unknown>

export function bytesOf(source: unknown): Uint8Array {
  if (ArrayBuffer.isView(source)) return new Uint8Array(source.buffer, source.byteOffset, source.byteLength)
  if (source instanceof ArrayBuffer) return new Uint8Array(source)
  throw new TypeError('The data must be an ArrayBuffer, a typed array or a DataView.')
}

/** Gives each class the tag by which libraries recognise it, as in `[object Blob]`. */
export function tagged<Classes extends Record<string, { prototype: object }>>(classes: Classes): Classes {
  for (const [value, Class] of Object.entries(classes)) {
    Object.defineProperty(Class, 'name', { value })
    Object.defineProperty(Class.prototype, Symbol.toStringTag, { value, configurable: true })
  }
  return classes
}
