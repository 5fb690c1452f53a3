/** `Request` and `Response`. The libraries that offer them all stand on Node's streams or on XMLHttpRequest. */
import { Headers } from 'headers-polyfill'
import { concat } from '../../bytes.ts'
import { TASK_ORIGIN } from '../../manifest.ts'
import { Blob, blobOf, bytesOfPart } from './blob.ts'
import { bytesOf } from './platform.ts'

/** Bytes that can be read whole, or as a stream, any number of times. Each reader gets bytes of its own. */
export class Content {
  readonly whole: () => Uint8Array | Promise<Uint8Array>
  readonly stream: () => ReadableStream<Uint8Array>

  static of(bytes: Uint8Array): Content {
    return new Content(
      () => bytes.slice(),
      () => blobOf(bytes, '').stream(),
    )
  }

  constructor(whole: Content['whole'], stream: Content['stream']) {
    this.whole = whole
    this.stream = stream
  }
}

type Source = Content | ReadableStream<Uint8Array> | null

function isStream(body: unknown): body is ReadableStream<Uint8Array> {
  return typeof (body as ReadableStream).getReader === 'function'
}

function typeOf(body: unknown): string {
  if (typeof body === 'string') return 'text/plain;charset=UTF-8'
  if (body instanceof Blob) return body.type
  return Object.prototype.toString.call(body) === '[object URLSearchParams]'
    ? 'application/x-www-form-urlencoded;charset=UTF-8'
    : ''
}

class Body {
  readonly headers: Headers
  #source: Source
  #used = false

  constructor(body: unknown, headers: HeadersInit | undefined) {
    this.headers = new Headers(headers)
    if (body === null || body === undefined) this.#source = null
    else this.#source = body instanceof Content || isStream(body) ? body : Content.of(bytesOfPart(body).slice())
    if (typeOf(body) && !this.headers.has('content-type')) this.headers.set('content-type', typeOf(body))
  }

  get body(): ReadableStream<Uint8Array> | null {
    if (this.#source instanceof Content) this.#source = this.#source.stream()
    return this.#source
  }

  get bodyUsed(): boolean {
    return this.#used || (!(this.#source instanceof Content) && this.#source?.locked === true)
  }

  async bytes(): Promise<Uint8Array> {
    const source = this.#unused()
    if (!source) return new Uint8Array(0)
    this.#used = true
    if (source instanceof Content) return source.whole()
    const chunks: Uint8Array[] = [new Uint8Array(0)]
    const reader = source.getReader()
    for (let next = await reader.read(); !next.done; next = await reader.read()) chunks.push(bytesOf(next.value))
    return concat(chunks)
  }

  async arrayBuffer(): Promise<ArrayBufferLike> {
    return (await this.bytes()).buffer
  }

  async blob(): Promise<Blob> {
    return blobOf(await this.bytes(), this.headers.get('content-type') ?? '')
  }

  async text(): Promise<string> {
    return new TextDecoder().decode(await this.bytes())
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text())
  }

  /** The body, for a clone. */
  protected fork(): Source {
    const source = this.#unused()
    if (!source || source instanceof Content) return source
    const [ours, theirs] = source.tee()
    this.#source = ours
    return theirs
  }

  #unused(): Source {
    if (this.bodyUsed) throw new TypeError('The body has already been read.')
    return this.#source
  }
}

export class Request extends Body {
  readonly url: string
  readonly method: string
  readonly signal: AbortSignal | null

  constructor(input: unknown, init: Omit<RequestInit, 'body'> & { body?: unknown } = {}) {
    const base = input instanceof Request ? input : undefined
    super(init.body ?? base?.fork(), init.headers ?? (base && [...base.headers]))
    this.url = base?.url ?? new URL(`${input}`, TASK_ORIGIN).href
    this.method = (init.method ?? base?.method ?? 'GET').toUpperCase()
    this.signal = init.signal ?? base?.signal ?? null
  }

  clone(): Request {
    return new Request(this)
  }
}

export class Response extends Body {
  readonly status: number
  readonly statusText: string
  readonly url: string = ''
  readonly type: string = 'default'
  readonly redirected = false

  static json(data: unknown, init?: ResponseInit): Response {
    return new Response(new Blob([JSON.stringify(data)], { type: 'application/json' }), init)
  }

  constructor(body?: unknown, { status = 200, statusText = '', headers }: ResponseInit = {}) {
    super(body, headers)
    if (!(status >= 200 && status <= 599)) throw new RangeError(`${status} is not a status from 200 to 599.`)
    this.status = status
    this.statusText = statusText
  }

  get ok(): boolean {
    return this.status < 300
  }

  clone(): Response {
    const { status, statusText, url, type } = this
    return Object.assign(new Response(this.fork(), { status, statusText, headers: [...this.headers] }), { url, type })
  }
}
