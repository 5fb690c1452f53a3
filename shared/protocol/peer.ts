import type * as v from 'valibot'
import { coded, ManyhandsError } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import type { Link, Transport } from '../links/link.ts'
import type { Signal } from '../signals.ts'
import { abortError, Cancellation, onAbort } from '../signals.ts'
import { checkFields, decodeEnvelope, type Envelope, encodeEnvelope } from './envelope.ts'
import { FrameReader, FrameWriter } from './framing.ts'
import { Heartbeat } from './heartbeat.ts'
import {
  type Handlers,
  NOTICES,
  type Notice,
  type NoticeType,
  type Params,
  PROTOCOL_VERSION,
  REQUESTS,
  type Reply,
  type Requester,
  type RequestType,
} from './messages.ts'

/** How much the other end may make this one hold. */
export interface Allowance {
  headerBytes: number
  messageBytes: number
  openRequests: number
  messagesPerSecond: number
  queuedMessages: number
}

export const FULL_ALLOWANCE: Allowance = {
  headerBytes: LIMITS.messageBytes,
  messageBytes: LIMITS.messageBytes,
  openRequests: LIMITS.openRequests,
  messagesPerSecond: Number.POSITIVE_INFINITY,
  queuedMessages: Number.POSITIVE_INFINITY,
}

/** How long a goodbye waits for the other end to hang up, which is the only proof that it arrived. */
const GOODBYE_MS = 1000

interface Pending {
  schema: v.GenericSchema
  resolve(reply: never): void
  reject(error: ManyhandsError): void
  unlisten: (() => void) | undefined
}

/** One end of a conversation: checked messages, requests and their answers, and liveness, over any link. */
export class Peer implements Requester {
  handlers: Handlers = {}
  allowance: Allowance = FULL_ALLOWANCE
  /** Called as soon as the conversation is over, by which time every request on it has settled. */
  onEnd: (reason: ManyhandsError) => void = () => {}
  onRoundTrip: (rttMs: number) => void = () => {}
  /** Told how much of a large message is held, and 0 once it is whole. */
  onArriving: (bytes: number) => void = () => {}
  /** Resolves once the link has been released. */
  readonly closed: Promise<ManyhandsError>

  readonly #link: Link
  readonly #writer: FrameWriter
  readonly #reader = new FrameReader()
  readonly #heartbeat: Heartbeat
  readonly #pending = new Map<number, Pending>()
  readonly #serving = new Map<number, Cancellation>()
  #lastId = 0
  #second = 0
  #messagesThisSecond = 0
  #ended: ManyhandsError | undefined
  #goodbye: ReturnType<typeof setTimeout> | undefined

  constructor(link: Link) {
    this.#link = link
    this.#writer = new FrameWriter(link)
    this.#heartbeat = new Heartbeat({
      ping: (n) => this.send('ping', { n }),
      dead: () => this.drop(new ManyhandsError('disconnected', 'The other end fell silent.')),
    })
    this.closed = new Promise((resolve) => {
      link.listen({
        frame: (frame) => this.#receive(frame),
        drained: () => this.#writer.flush(),
        doubted: () => this.#heartbeat.doubt(),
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
    return this.#heartbeat.rttMs
  }

  /** Why the conversation is over, once it is. */
  get ended(): ManyhandsError | undefined {
    return this.#ended
  }

  ping(): void {
    this.#heartbeat.ping()
  }

  send<T extends NoticeType>(type: T, notice: Notice<T>): void {
    this.#write(type, 0, notice)
  }

  request<T extends RequestType>(type: T, params: Params<T>, signal?: Signal): Promise<Reply<T>> {
    if (this.#ended) return Promise.reject(this.#ended)
    if (signal?.aborted) return Promise.reject(abortError(signal))
    const id = ++this.#lastId
    const unlisten =
      signal &&
      onAbort(signal, (error) => {
        this.#write('abort', id, { code: error.code, message: error.message })
        this.#settle(id)?.reject(error)
      })
    return new Promise((resolve, reject) => {
      this.#pending.set(id, { schema: REQUESTS[type].reply, resolve, reject, unlisten })
      this.#write(type, id, params)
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

  #write(type: string, id: number, message: object): void {
    if (this.#ended) return
    this.#writer.write(encodeEnvelope(type, id, message))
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
    this.#heartbeat.heard()
    const nowMs = Date.now()
    const heldBefore = this.#reader.heldBytes
    if (this.#second !== Math.floor(nowMs / 1000)) this.#messagesThisSecond = 0
    this.#second = Math.floor(nowMs / 1000)
    try {
      for (const message of this.#reader.read(frame, () => this.allowance.messageBytes)) {
        this.#dispatch(decodeEnvelope(message, this.allowance.headerBytes))
        if (this.#ended) return
      }
    } catch (error) {
      void this.close(coded(error))
    }
    if (this.#reader.heldBytes !== heldBefore) this.onArriving(this.#reader.heldBytes)
    // A ping can be stuck behind a long transfer, and a hidden tab's timers sleep. Arriving frames need neither.
    if (nowMs - this.#writer.sentAtMs > LIMITS.quietSeconds * 1000) this.send('pong', { n: 0 })
  }

  #dispatch(message: Envelope): void {
    const { type, id } = message
    const asked = (type === 'reply' || type === 'error') && this.#pending.has(id)
    if (!asked && ++this.#messagesThisSecond > this.allowance.messagesPerSecond) {
      throw new ManyhandsError('limit-exceeded', `Over ${this.allowance.messagesPerSecond} messages came in a second.`)
    }
    if (type === 'reply') {
      const schema = this.#pending.get(id)?.schema
      const reply = schema && checkFields(schema, message)
      this.#settle(id)?.resolve(reply as never)
    } else if (type === 'error' || type === 'bye') {
      const { code, message: text } = checkFields(NOTICES[type], message)
      if (type === 'bye') this.drop(new ManyhandsError(code, text))
      else this.#settle(id)?.reject(new ManyhandsError(code, text))
    } else if (type === 'ping') {
      this.send('pong', checkFields(NOTICES.ping, message))
    } else if (type === 'pong') {
      if (this.#heartbeat.pong(checkFields(NOTICES.pong, message).n)) this.onRoundTrip(this.rttMs)
    } else if (type === 'abort') {
      const { code, message: why } = checkFields(NOTICES.abort, message)
      this.#serving.get(id)?.abort(new ManyhandsError(code, why))
    } else if (type === 'hello' && message.fields.protocol !== PROTOCOL_VERSION) {
      throw versionMismatch(message.fields.protocol)
    } else if (Object.hasOwn(REQUESTS, type)) {
      void this.#serve(id, type as RequestType, checkFields(REQUESTS[type as RequestType].params, message))
    } else if (Object.hasOwn(NOTICES, type)) {
      const handler = this.handlers[type as NoticeType]
      if (!handler) throw notAllowed(type)
      handler(checkFields(NOTICES[type as NoticeType], message) as never)
    } else {
      throw new ManyhandsError('protocol', 'Unknown type of message.')
    }
  }

  async #serve(id: number, type: RequestType, params: unknown): Promise<void> {
    const context = new Cancellation()
    try {
      const handler = this.handlers[type]
      if (!handler) throw notAllowed(type, (params as { name?: unknown }).name)
      if (this.#serving.size >= this.allowance.openRequests || this.#serving.has(id)) {
        throw new ManyhandsError('limit-exceeded', `Over ${this.allowance.openRequests} requests are open. Send fewer.`)
      }
      this.#serving.set(id, context)
      const reply = handler(params as never, { signal: context })
      this.#write('reply', id, reply instanceof Promise ? await reply : reply)
    } catch (error) {
      const { code, message } = coded(error)
      this.#write('error', id, { code, message })
    } finally {
      if (this.#serving.get(id) === context) this.#serving.delete(id)
    }
  }

  #settle(id: number): Pending | undefined {
    const pending = this.#pending.get(id)
    this.#pending.delete(id)
    pending?.unlisten?.()
    return pending
  }

  #end(reason: ManyhandsError): ManyhandsError {
    if (this.#ended) return this.#ended
    this.#ended = reason
    this.#heartbeat.stop()
    this.#reader.discard()
    for (const id of this.#pending.keys()) this.#settle(id)?.reject(reason)
    for (const context of this.#serving.values()) context.abort(reason)
    this.onEnd(reason)
    return reason
  }
}

function holdsGoodbye(frame: Uint8Array): boolean {
  try {
    const messages = [...new FrameReader().read(frame, () => LIMITS.frameBytes)]
    return messages.some((message) => decodeEnvelope(message, LIMITS.headerBytes).type === 'bye')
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
