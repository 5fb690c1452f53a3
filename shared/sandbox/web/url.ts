/** `URL` and `URLSearchParams` for a realm that has none. They hold strings, and leave all parsing to the platform. */
import { type Part, tagged, URL_PARTS, type UrlParser } from './platform.ts'

type Pair = [name: string, value: string]

let parser: UrlParser
/** Ties a URL's `searchParams` to it. */
let bind: (params: URLSearchParams, query: string, onChange: () => void) => URLSearchParams

function wellFormed(value: unknown): string {
  return `${value}`.replace(/\p{Surrogate}/gu, '\ufffd')
}

function formEncode(text: string): string {
  if (/^[\w*.-]*$/.test(text)) return text
  const special = (match: string): string =>
    match === '%20' ? '+' : `%${match.charCodeAt(0).toString(16).toUpperCase()}`
  return encodeURIComponent(text).replace(/[!'()~]|%20/g, special)
}

function parseQuery(query: string): Pair[] {
  if (/[%+]/.test(query)) return JSON.parse(parser.parseQuery(query))
  // With nothing to decode, crossing to the platform would cost more than all the rest.
  const fields = query.slice(query.startsWith('?') ? 1 : 0).split('&')
  return fields.filter(Boolean).map((field) => {
    const at = field.indexOf('=')
    return at < 0 ? [field, ''] : [field.slice(0, at), field.slice(at + 1)]
  })
}

function pairsOf(init: unknown): Pair[] {
  if (typeof init !== 'object' || init === null) return parseQuery(wellFormed(init))
  const entries = Symbol.iterator in init ? (init as Iterable<Iterable<unknown>>) : Object.entries(init)
  return Array.from(entries, (entry) => {
    const pair = Array.from(entry, wellFormed)
    if (pair.length !== 2) throw new TypeError('Each query pair must have a name and a value.')
    return pair as Pair
  })
}

class URLSearchParams {
  #pairs: Pair[]
  #onChange: (() => void) | undefined

  static {
    bind = (params, query, onChange) => {
      params.#pairs = pairsOf(query)
      params.#onChange = onChange
      return params
    }
  }

  constructor(init: unknown = '') {
    this.#pairs = pairsOf(init)
  }

  get size(): number {
    return this.#pairs.length
  }

  get(name: unknown): string | null {
    return this.#pairs.find(matching(name))?.[1] ?? null
  }

  getAll(name: unknown): string[] {
    return this.#pairs.filter(matching(name)).map(([, value]) => value)
  }

  has(name: unknown, value?: unknown): boolean {
    return this.#pairs.some(matching(name, value))
  }

  append(name: unknown, value: unknown): void {
    this.#pairs.push([wellFormed(name), wellFormed(value)])
    this.#onChange?.()
  }

  set(name: unknown, value: unknown): void {
    const first = this.#pairs.find(matching(name))
    if (first) first[1] = wellFormed(value)
    else this.#pairs.push([wellFormed(name), wellFormed(value)])
    this.#keep((pair) => !first || pair === first || pair[0] !== first[0])
  }

  delete(name: unknown, value?: unknown): void {
    const matches = matching(name, value)
    this.#keep((pair) => !matches(pair))
  }

  sort(): void {
    this.#pairs.sort(([a], [b]) => Number(a > b) - Number(a < b))
    this.#onChange?.()
  }

  forEach(callback: (value: string, name: string, params: this) => void, thisArg?: unknown): void {
    for (const [name, value] of this) callback.call(thisArg, value, name, this)
  }

  *entries(): Generator<Pair> {
    for (let i = 0; i < this.#pairs.length; i++) yield [...(this.#pairs[i] as Pair)]
  }

  *keys(): Generator<string> {
    for (const [name] of this) yield name
  }

  *values(): Generator<string> {
    for (const [, value] of this) yield value
  }

  [Symbol.iterator](): Generator<Pair> {
    return this.entries()
  }

  toString(): string {
    return this.#pairs.map(([name, value]) => `${formEncode(name)}=${formEncode(value)}`).join('&')
  }

  #keep(wanted: (pair: Pair) => boolean): void {
    this.#pairs = this.#pairs.filter(wanted)
    this.#onChange?.()
  }
}

function matching(name: unknown, value?: unknown): (pair: Pair) => boolean {
  const [wantedName, wantedValue] = [wellFormed(name), wellFormed(value)]
  return (pair) => pair[0] === wantedName && (value === undefined || pair[1] === wantedValue)
}

function parse(url: unknown, base: unknown): string {
  return parser.parse(`${url}`, base === undefined ? undefined : `${base}`)
}

class URL {
  declare readonly href: string
  declare readonly search: string
  #parts: string[] = []
  #params: URLSearchParams | undefined

  static {
    for (const [i, part] of URL_PARTS.entries()) {
      Object.defineProperty(URL.prototype, part, {
        enumerable: true,
        configurable: true,
        get(this: URL): string | undefined {
          return this.#parts[i]
        },
        set(this: URL, value: unknown): void {
          if (part !== 'origin') this.#change(part, `${value}`)
          if (this.#params && (part === 'href' || part === 'search')) this.#bind(this.#params)
        },
      })
    }
  }

  static canParse(url: unknown, base?: unknown): boolean {
    return parse(url, base) !== ''
  }

  static parse(url: unknown, base?: unknown): URL | null {
    return URL.canParse(url, base) ? new URL(url, base) : null
  }

  constructor(url: unknown, base?: unknown) {
    this.#become(parse(url, base))
  }

  get searchParams(): URLSearchParams {
    this.#params ??= this.#bind(new URLSearchParams())
    return this.#params
  }

  toString(): string {
    return this.href
  }

  toJSON(): string {
    return this.href
  }

  #bind(params: URLSearchParams): URLSearchParams {
    return bind(params, this.search, () => this.#change('search', `${params}`))
  }

  #change(part: string, value: string): void {
    this.#become(parser.change(this.href, part, value))
  }

  #become(parts: string): void {
    if (parts === '') throw new TypeError('Invalid URL')
    this.#parts = parts.split('\n')
  }
}

export default (({ urls }) => {
  parser = urls as UrlParser
  return tagged({ URL, URLSearchParams })
}) satisfies Part
