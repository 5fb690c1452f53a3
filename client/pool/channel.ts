import { concat, NO_BYTES } from '../../shared/bytes.ts'
import { hasCode } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Reply, Requester } from '../../shared/protocol/messages.ts'
import type { LogLine } from '../../shared/protocol/records.ts'
import { Cancellation } from '../../shared/signals.ts'
import { SpanTable } from '../../shared/span-table.ts'
import type { Span } from '../../shared/spans.ts'
import { PackReader } from '../../shared/values/reader.ts'
import { scanPack } from '../../shared/values/scan.ts'

/** Inputs that belong together: a round, or with the number 0 all single ones. */
export interface Stream {
  readonly round: number
  /** Empty for none. */
  readonly shared: Uint8Array
  /** Takes the result, or the `Failure`, of the input at `position`. */
  take(position: number, value: unknown, bytes: number): void
}

/** Consecutive inputs of one stream, encoded. */
export interface Inputs {
  position: number
  count: number
  body: Uint8Array
}

interface Chunk extends Inputs, Span {
  stream: Stream
  /** 1 for each input that has been answered or withdrawn. */
  settled: Uint8Array
  left: number
}

interface Session {
  id: string
  /** The streams whose `shared` the master has, or with a promise will have. Large messages can be overtaken. */
  introduced: WeakMap<Stream, Promise<unknown> | undefined>
  over: Cancellation
}

/**
 * A pool's line to its master. It keeps each input until it is answered. If the master has lost the pool, as after a
 * restart, it opens it again and sends the unanswered ones.
 */
export class Channel {
  /** How many inputs would keep every slot busy for a while. */
  reserve = 0
  slots = 0
  onReserve: () => void = () => {}
  onLog: (line: LogLine) => void = () => {}
  /** Aborts with the reason why there will be no more answers. */
  readonly ended = new AbortController()
  /** Resolves once the master has been told. */
  readonly closed: Promise<void>
  readonly #master: Requester
  readonly #sent = new SpanTable<Chunk>()
  #waiting: Chunk[] = []
  #session: Session | undefined
  #next = 0
  #sentInputs = 0
  #sentBytes = 0
  readonly #pushes = new Set<Promise<unknown>>()
  #cancelled: boolean | undefined

  constructor(master: Requester, open: (signal: AbortSignal) => Promise<Reply<'open'>>) {
    this.#master = master
    this.closed = this.#run(open).catch((error) => this.ended.abort(error))
  }

  send(stream: Stream, inputs: Inputs): void {
    const { count } = inputs
    this.#waiting.push({ ...inputs, stream, start: 0, settled: new Uint8Array(count), left: count })
    this.#pump()
  }

  /** Gives up one input of a stream, or with no position all of them and the stream itself. */
  withdraw(stream: Stream, position?: number): void {
    if (position === undefined) this.#withdraw(stream, 0, Number.POSITIVE_INFINITY, stream.round)
    else this.#withdraw(stream, position, position + 1)
  }

  /** Takes back the unanswered inputs of a stream from `position` on, in order, to be sent again later. */
  recall(stream: Stream, position: number): Inputs[] {
    const open = [...this.#sent.list(), ...this.#waiting]
      .filter((chunk) => chunk.stream === stream && chunk.position + chunk.count > position)
      .flatMap((chunk) => openParts(chunk, Math.max(0, position - chunk.position)))
    this.#withdraw(stream, position, Number.POSITIVE_INFINITY)
    return open.sort((a, b) => a.position - b.position)
  }

  #withdraw(stream: Stream, first: number, end: number, round?: number): void {
    const spans: Span[] = []
    for (const [chunks, sent] of [
      [this.#sent.list(), true],
      [this.#waiting, false],
    ] as const) {
      for (const chunk of chunks) {
        const [from, to] = [Math.max(0, first - chunk.position), Math.min(chunk.count, end - chunk.position)]
        if (chunk.stream !== stream || from >= to) continue
        if (sent) spans.push({ start: chunk.start + from, count: to - from })
        for (let i = from; i < to; i++) this.#settle(chunk, i, sent)
      }
    }
    const session = this.#session
    if (session?.introduced.has(stream) && (spans.length > 0 || round !== undefined)) {
      // After the pushes that it is about, which it could overtake.
      const tell = (): Promise<unknown> =>
        this.#master.request('withdraw', { session: session.id, spans, round }, session.over)
      Promise.all([...this.#pushes])
        .then(tell)
        .catch(() => {})
    }
    this.#pump()
  }

  /** Rejects what is unanswered with `reason`. */
  async close(reason: unknown, cancelled: boolean): Promise<void> {
    this.#cancelled ??= cancelled
    this.ended.abort(reason)
    await this.closed
  }

  async #run(open: (signal: AbortSignal) => Promise<Reply<'open'>>): Promise<void> {
    const { signal } = this.ended
    signal.addEventListener('abort', () => this.#session?.over.abort())
    while (!signal.aborted) {
      const { session: id, ...capacity } = await open(signal)
      const session = { id, introduced: new WeakMap(), over: new Cancellation() }
      if (signal.aborted) session.over.abort()
      this.#session = session
      this.#noteCapacity(capacity)
      this.#pump()
      const error = await this.#listen(session).catch((thrown) => thrown)
      this.#session = undefined
      session.over.abort()
      if (!hasCode(error, 'not-found')) this.ended.abort(error)
      await this.#goodbye(id)
      this.#takeBack()
    }
  }

  /** A master that does not hear it closes the pool by itself, so one that has gone is not waited for. */
  async #goodbye(session: string): Promise<void> {
    const patience = new Cancellation()
    const timer = setTimeout(() => patience.abort(), 1000)
    await this.#master.request('close', { session, cancelled: this.#cancelled ?? true }, patience).catch(() => {})
    clearTimeout(timer)
  }

  async #listen({ id: session, over }: Session): Promise<never> {
    for (let [cursor, logCursor] = [0, 0]; ; ) {
      if (over.reason) throw over.reason
      const reply = await this.#master.request('pull', { session, cursor, logCursor }, over)
      ;({ cursor, logCursor } = reply)
      for (const line of reply.logs) this.onLog(line)
      this.#receive(reply)
      this.#noteCapacity(reply)
      this.#pump()
    }
  }

  #receive({ spans, body }: Reply<'pull'>): void {
    const reader = new PackReader(body)
    for (const { start, count } of spans) {
      let chunk: Chunk | undefined
      for (let index = start; index < start + count; index++) {
        const { at } = reader
        const value = reader.read()
        if (!chunk || index >= chunk.start + chunk.count) chunk = this.#sent.at(index)
        const i = index - (chunk?.start ?? 0)
        if (chunk && this.#settle(chunk, i, true)) chunk.stream.take(chunk.position + i, value, reader.at - at)
      }
    }
  }

  /** Returns whether the input was still open. */
  #settle(chunk: Chunk, i: number, sent: boolean): boolean {
    if (chunk.settled[i]) return false
    chunk.settled[i] = 1
    if (--chunk.left === 0 && sent) {
      this.#sent.delete(chunk)
      this.#sentInputs -= chunk.count
      this.#sentBytes -= chunk.body.length
    }
    return true
  }

  #noteCapacity({ reserve, slots }: { reserve: number; slots: number }): void {
    const grew = reserve > this.reserve
    Object.assign(this, { reserve, slots })
    if (grew) this.onReserve()
  }

  #takeBack(): void {
    const unanswered = this.#sent.takeAll()
    this.#waiting = [...unanswered, ...this.#waiting]
    this.#sentInputs = 0
    this.#sentBytes = 0
  }

  #pump(): void {
    const session = this.#session
    let taken = 0
    for (; session && this.#sentInputs < LIMITS.poolInputs && this.#sentBytes < LIMITS.poolBytes; taken++) {
      const chunk = this.#waiting[taken]
      if (!chunk) break
      for (const part of openParts(chunk)) this.#push(session, part)
    }
    if (taken > 0) this.#waiting.splice(0, taken)
  }

  #push({ id: session, introduced, over }: Session, chunk: Chunk): void {
    const { stream, position, count } = chunk
    const start = this.#next
    this.#next += count
    this.#sent.add(Object.assign(chunk, { start }))
    this.#sentInputs += count
    this.#sentBytes += chunk.body.length
    const shared = introduced.has(stream) ? NO_BYTES : stream.shared
    const body = shared.length > 0 ? concat([shared, chunk.body]) : chunk.body
    const params = { session, start, count, round: stream.round, position, sharedBytes: shared.length, body }
    const request = (): Promise<unknown> => this.#master.request('push', params, over)
    const pushing: Promise<unknown> = (introduced.get(stream)?.then(request) ?? request()).then(
      () => this.#pushes.delete(pushing),
      (error) => this.#pushes.delete(pushing) && over.abort(error),
    )
    this.#pushes.add(pushing)
    if (!introduced.has(stream)) introduced.set(stream, shared.length > 0 ? pushing : undefined)
  }
}

/** The runs of inputs in a chunk that are still open, past the first `skipped`. */
function openParts(chunk: Chunk, skipped = 0): Chunk[] {
  if (chunk.left === chunk.count && skipped === 0) return [chunk]
  const pack = scanPack(chunk.body, chunk.count)
  const parts: Chunk[] = []
  for (let from = chunk.settled.indexOf(0, skipped); from >= 0; ) {
    const end = chunk.settled.indexOf(1, from)
    const count = (end < 0 ? chunk.count : end) - from
    const [position, body] = [chunk.position + from, pack.cut(from, from + count)]
    parts.push({ ...chunk, position, count, body, settled: new Uint8Array(count), left: count })
    from = chunk.settled.indexOf(0, from + count)
  }
  return parts
}
