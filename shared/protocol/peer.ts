import { coded, ManyhandsError } from '../errors.ts'
import { IdTable } from '../id-table.ts'
import { LIMITS } from '../limits.ts'
import type { Link, Transport } from '../links/link.ts'
import type { Signal } from '../signals.ts'
import { abortError, Cancellation, onAbort } from '../signals.ts'
import { FIRST_EDITION } from './editions.ts'
import { Envelope, encodeEnvelope, Precedent } from './envelope.ts'
import { FrameReader, FrameWriter } from './framing.ts'
import { Heartbeat } from './heartbeat.ts'
import { LAYOUTS, type Layout, REPLY_LAYOUTS } from './layouts.ts'
import {
  type Handlers,
  type Notice,
  type NoticeType,
  type Params,
  PROTOCOL_VERSION,
  type Reply,
  type Requester,
  type RequestType,
} from './messages.ts'

/** How much the other end may make this one hold. */
export interface Allowance {
  headerBytes: number
  messageBytes: number
  /** Room for a large message, as a multiple of what has arrived of it. The more, the fewer copies. */
  growth: number
  openRequests: number
  messagesPerSecond: number
  queuedMessages: number
}

export const FULL_ALLOWANCE: Allowance = {
  headerBytes: LIMITS.messageBytes,
  messageBytes: LIMITS.messageBytes,
  growth: 16,
  openRequests: LIMITS.openRequests,
  messagesPerSecond: Number.POSITIVE_INFINITY,
  queuedMessages: Number.POSITIVE_INFINITY,
}

/** How long a goodbye waits for the other end to hang up, which is the only proof that it arrived. */
const GOODBYE_MS = 1000

interface Pending {
  id: number
  replyLayout: Layout
  resolve(reply: never): void
  reject(error: ManyhandsError): void
  unlisten: (() => void) | undefined
}

interface Serving {
  id: number
  signal: Cancellation
  conversation: Signal
}

/** One end of a conversation: checked messages, requests and their answers, and liveness, over any link. */
export class Peer implements Requester {
  handlers: Handlers = {}
  allowance: Allowance = FULL_ALLOWANCE
  /** That of the other end, once `hello` has been answered. */
  edition: number = FIRST_EDITION
  /** Called as soon as the conversation is over, by which time every request on it has settled. */
  onEnd: (reason: ManyhandsError) => void = () => {}
  onRoundTrip: (rttMs: number) => void = () => {}
  /** Told how much room a large message takes, and 0 once it is whole. */
  onArriving: (bytes: number) => void = () => {}
  readonly heartbeat: Heartbeat
  /** Resolves once the link has been released. */
  readonly closed: Promise<ManyhandsError>

  readonly #link: Link
  readonly #writer: FrameWriter
  readonly #reader = new FrameReader()
  readonly #pending = new IdTable<Pending>()
  readonly #serving = new IdTable<Serving>()
  readonly #lastSent = new Precedent()
  readonly #lastHeard = new Precedent()
  readonly #over = new Cancellation()
  #lastId = 0
  #second = 0
  #messagesThisSecond = 0
  #ended: ManyhandsError | undefined
  #goodbye: ReturnType<typeof setTimeout> | undefined

  constructor(link: Link) {
    this.#link = link
    this.#writer = new FrameWriter(link)
    this.heartbeat = new Heartbeat({
      ping: (n, relaxed) => this.send('ping', { n, relaxed: relaxed || undefined }),
      dead: () => this.drop(new ManyhandsError('disconnected', 'The other end fell silent.')),
    })
    this.closed = new Promise((resolve) => {
      link.listen({
        frame: (frame) => this.#receive(frame),
        message: (head, body) => this.#receiveWhole(head, body),
        drained: () => this.#writer.flush(),
        doubted: () => this.heartbeat.doubt(),
        closed: () => {
          clearTimeout(this.#goodbye)
          this.#writer.discard()
          const [code, why] = link.left
            ? (['closed', 'The other end has left.'] as const)
            : (['disconnected', 'The connection was lost.'] as const)
          resolve(this.#end(new ManyhandsError(code, why)))
        },
      })
    })
  }

  get transport(): Transport {
    return this.#link.transport
  }

  get rttMs(): number {
    return this.heartbeat.rttMs
  }

  /** What has been sent, and is not yet in the link's hands. */
  get queuedBytes(): number {
    return this.#writer.queuedBytes
  }

  /** Why the conversation is over, once it is. */
  get ended(): ManyhandsError | undefined {
    return this.#ended
  }

  ping(): void {
    this.heartbeat.ping()
  }

  send<T extends NoticeType>(type: T, notice: Notice<T>): void {
    this.#write(encodeEnvelope(LAYOUTS[type], 0, notice, this.#lastSent))
  }

  request<T extends RequestType>(type: T, params: Params<T>, signal?: Signal): Promise<Reply<T>> {
    if (this.#ended) return Promise.reject(this.#ended)
    if (signal?.aborted) return Promise.reject(abortError(signal))
    const id = ++this.#lastId
    return new Promise((resolve, reject) => {
      const parts = encodeEnvelope(LAYOUTS[type], id, params, this.#lastSent)
      const unlisten = signal && onAbort(signal, (error) => this.#withdraw(id, error))
      this.#pending.add({ id, replyLayout: REPLY_LAYOUTS[type], resolve, reject, unlisten })
      this.#write(parts)
    })
  }

  /** Resolves once every message so far is in the link's hands. */
  flushed(): Promise<void> {
    return this.#writer.emptied()
  }

  /** Tells the other end why, and hangs up. Large messages that are not yet `flushed` may be lost. */
  close(reason: ManyhandsError = new ManyhandsError('closed', 'The other end has closed.')): Promise<unknown> {
    if (this.#ended) return this.closed
    this.send('bye', { code: reason.code, message: reason.message })
    this.#goodbye = setTimeout(() => this.#link.close(), GOODBYE_MS)
    this.#writer.flush()
    this.#end(reason)
    return this.closed
  }

  /** Hangs up without a word. */
  drop(reason: ManyhandsError): void {
    this.#end(reason)
    this.#link.close()
  }

  #write(parts: Uint8Array[]): void {
    if (this.#ended) return
    this.#writer.write(parts)
    if (
      this.#writer.queuedBytes > LIMITS.sendQueueBytes ||
      this.#writer.queuedMessages > this.allowance.queuedMessages
    ) {
      this.drop(new ManyhandsError('limit-exceeded', 'The other end is not reading what it is sent.'))
    }
  }

  #receive(frame: Uint8Array): void {
    // When both ends say goodbye at once, each would otherwise wait for the other to hang up.
    if (this.#ended && holdsGoodbye(frame)) this.#link.close()
    if (this.#ended) return
    this.heartbeat.heard()
    const nowMs = Date.now()
    const heldBefore = this.#reader.heldBytes
    if (this.#second !== Math.floor(nowMs / 1000)) this.#messagesThisSecond = 0
    this.#second = Math.floor(nowMs / 1000)
    try {
      for (const message of this.#reader.read(frame, () => this.allowance.messageBytes, this.allowance.growth)) {
        this.#dispatch(new Envelope(message, this.allowance.headerBytes))
        if (this.#ended) return
      }
    } catch (error) {
      void this.close(coded(error))
    }
    if (this.#reader.heldBytes !== heldBefore) this.onArriving(this.#reader.heldBytes)
    // A ping can be stuck behind a long transfer, and a hidden tab's timers sleep. Arriving frames need neither.
    if (nowMs - this.#writer.sentAtMs > LIMITS.quietSeconds * 1000) this.send('pong', { n: 0 })
  }

  #receiveWhole(head: Uint8Array, body: Uint8Array): void {
    try {
      if (!this.#ended) this.#dispatch(new Envelope(head, this.allowance.headerBytes, body))
    } catch (error) {
      void this.close(coded(error))
    }
  }

  #dispatch(message: Envelope): void {
    const { layout, id } = message
    const pending = !layout || layout.type === 'error' ? this.#pending.get(id) : undefined
    if (!pending && ++this.#messagesThisSecond > this.allowance.messagesPerSecond) {
      throw new ManyhandsError('limit-exceeded', `Over ${this.allowance.messagesPerSecond} messages came in a second.`)
    }
    if (!layout) {
      const reply = pending && message.open(pending.replyLayout)
      this.#settle(id)?.resolve(reply as never)
    } else if (layout.type === 'hello' && (message.peek() ?? PROTOCOL_VERSION) !== PROTOCOL_VERSION) {
      throw versionMismatch(message.peek())
    } else if (layout.type in REPLY_LAYOUTS) {
      this.#serve(id, layout.type as RequestType, message.open(layout, this.#lastHeard))
    } else {
      this.#notice(id, layout.type as NoticeType, message.open(layout, this.#lastHeard))
    }
  }

  #notice(id: number, type: NoticeType, notice: unknown): void {
    if (type === 'ping') {
      const { n, relaxed = false } = notice as Notice<'ping'>
      this.heartbeat.follow(relaxed)
      this.send('pong', { n })
    } else if (type === 'pong') {
      if (this.heartbeat.pong((notice as Notice<'pong'>).n)) this.onRoundTrip(this.rttMs)
    } else if (type === 'error' || type === 'abort' || type === 'bye') {
      const { code, message } = notice as Notice<typeof type>
      const error = new ManyhandsError(code, message)
      if (type === 'error') this.#settle(id)?.reject(error)
      else if (type === 'abort') this.#serving.get(id)?.signal.abort(error)
      else this.drop(error)
    } else {
      const handler = this.handlers[type]
      if (!handler) throw notAllowed(type)
      handler(notice as never)
    }
  }

  #serve(id: number, type: RequestType, params: unknown): void {
    const handler = this.handlers[type]
    const { openRequests } = this.allowance
    if (!handler) {
      this.#refuse(id, notAllowed(type, (params as { name?: unknown }).name))
    } else if (this.#serving.size >= openRequests || this.#serving.get(id)) {
      this.#refuse(id, new ManyhandsError('limit-exceeded', `Over ${openRequests} requests are open. Send fewer.`))
    } else {
      const serving = { id, signal: new Cancellation(), conversation: this.#over }
      this.#serving.add(serving)
      try {
        const reply = handler(params as never, serving)
        if (reply instanceof Promise) void this.#replyLater(id, type, reply)
        else this.#reply(id, type, reply)
      } catch (error) {
        this.#fail(id, error)
      }
    }
  }

  async #replyLater(id: number, type: RequestType, reply: Promise<object>): Promise<void> {
    try {
      this.#reply(id, type, await reply)
    } catch (error) {
      this.#fail(id, error)
    }
  }

  #reply(id: number, type: RequestType, reply: object): void {
    this.#serving.take(id)
    this.#write(encodeEnvelope(REPLY_LAYOUTS[type], id, reply))
  }

  #fail(id: number, error: unknown): void {
    this.#serving.take(id)
    this.#refuse(id, coded(error))
  }

  #refuse(id: number, error: ManyhandsError): void {
    this.#write(encodeEnvelope(LAYOUTS.error, id, error, this.#lastSent))
  }

  #withdraw(id: number, error: ManyhandsError): void {
    this.#write(encodeEnvelope(LAYOUTS.abort, id, error, this.#lastSent))
    this.#settle(id)?.reject(error)
  }

  #settle(id: number): Pending | undefined {
    const pending = this.#pending.take(id)
    pending?.unlisten?.()
    return pending
  }

  #end(reason: ManyhandsError): ManyhandsError {
    if (this.#ended) return this.#ended
    this.#ended = reason
    this.heartbeat.stop()
    this.#reader.discard()
    for (const { id } of this.#pending.list()) this.#settle(id)?.reject(reason)
    for (const { signal } of this.#serving.list()) signal.abort(reason)
    this.#over.abort(reason)
    this.onEnd(reason)
    return reason
  }
}

function holdsGoodbye(frame: Uint8Array): boolean {
  try {
    const messages = [...new FrameReader().read(frame, () => LIMITS.frameBytes)]
    return messages.some((message) => new Envelope(message, LIMITS.headerBytes).layout === LAYOUTS.bye)
  } catch {
    return false
  }
}

function notAllowed(type: string, name?: unknown): ManyhandsError {
  const what = typeof name === 'string' ? `${type} ${name.slice(0, 200)}` : type
  return new ManyhandsError('unauthorized', `This credential does not allow "${what}". It needs the master's token.`)
}

function versionMismatch(theirs: unknown): ManyhandsError {
  return new ManyhandsError(
    'version-mismatch',
    `The master speaks protocol version ${PROTOCOL_VERSION}, not ${typeof theirs === 'number' ? theirs : 'this one'}. ` +
      'Install the same version of manyhands as the master, or reload the page.',
  )
}
