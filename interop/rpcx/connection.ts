import { once } from 'node:events'
import { connect as connectTcp } from 'node:net'
import type { Duplex } from 'node:stream'
import { type ConnectionOptions, connect as connectTls } from 'node:tls'
import { createWebSocketStream, WebSocket } from 'ws'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { onAbort, type Signal } from '../../shared/signals.ts'
import { parseRpcxAddress, socketOptions } from './address.ts'
import { encodeFrame, type Frame, FrameParser } from './frame.ts'
import { MSGPACK } from './raw-call.ts'

export interface ConnectionTimes {
  connectTimeoutMs: number
  heartbeatMs: number
  idleTimeoutMs: number
}

const RPCX_PATH = '/_rpcx_'
const CONNECTED = 'HTTP/1.0 200 Connected to rpcx\n\n'
/**
 * A connection that has been silent for this many heartbeats gets no new call. Those under way keep their deadlines:
 * a Go server that is busy, or is shutting down, ignores heartbeats and still answers.
 */
const MISSED_HEARTBEATS = 3
const KEEP_ALIVE_MS = 10_000

/** Opens `network@address`, and resolves once frames may be written. `opened` gets the stream first, to be able to end it. */
async function openStream(
  address: string,
  tls: ConnectionOptions | undefined,
  opened: (stream: Duplex) => void,
): Promise<void> {
  const { network, place } = parseRpcxAddress(address)
  if (network === 'ws' || network === 'wss') {
    const url = new URL(`${network}://${place}${RPCX_PATH}`)
    const socket = new WebSocket(url, {
      ...(tls as object),
      maxPayload: LIMITS.edgeBytes,
      // Go's server wants an origin, and may send its bytes as text.
      origin: `${network === 'wss' ? 'https' : 'http'}://${url.host}`,
      skipUTF8Validation: true,
    })
    socket.once('upgrade', (response) => response.socket.setKeepAlive(true, KEEP_ALIVE_MS))
    opened(createWebSocketStream(socket))
    await once(socket, 'open')
    return
  }
  const target = socketOptions({ network, place })
  const socket = (tls ? connectTls({ ...target, ...tls }) : connectTcp(target)).setNoDelay()
  socket.setKeepAlive(true, KEEP_ALIVE_MS)
  opened(socket)
  await once(socket, tls ? 'secureConnect' : 'connect')
  if (network !== 'http') return
  // rpcx ends these lines with a bare line feed. Go's server takes the standard ending too, and Node's only that.
  socket.write(`CONNECT ${RPCX_PATH} HTTP/1.0\r\n\r\n`)
  if (!String((await once(socket, 'data'))[0]).startsWith(CONNECTED.trim())) throw new Error('it is not an rpcx server')
}

/** One long-lived connection to an rpcx server, shared by many calls. */
export class RpcxConnection {
  ended: ManyhandsError | undefined
  isOpen = false
  /** Resolves when the dial is over, whether or not it has succeeded. */
  readonly ready: Promise<void>
  readonly #pending = new Map<bigint, { resolve(frame: Frame): void; reject(error: Error): void }>()
  readonly #onRoundTrip: (ms: number) => void
  #stream: Duplex | undefined
  #timer: NodeJS.Timeout
  #sequence = 0n
  #calls = 0
  #usedMs = Date.now()
  #missed = 0
  #retired = false

  constructor(
    address: string,
    tls: ConnectionOptions | undefined,
    times: ConnectionTimes,
    onRoundTrip: (ms: number) => void,
  ) {
    const unreachable = (why: string): void =>
      this.#end(new ManyhandsError('unreachable', `cannot connect to ${address} (${why}).`))
    this.#onRoundTrip = onRoundTrip
    this.#timer = setTimeout(() => unreachable(`no answer in ${times.connectTimeoutMs} ms`), times.connectTimeoutMs)
    const adopt = (stream: Duplex): void => {
      this.#stream = stream.on('error', () => {})
    }
    this.ready = openStream(address, tls, adopt).then(
      () => this.#listen(times),
      (error) => unreachable(messageOf(error)),
    )
  }

  get takesCalls(): boolean {
    return !this.#retired && !this.ended
  }

  /** A one-way call resolves once it is written. Nothing is sent before `clearance` resolves. */
  async call(frame: Omit<Frame, 'sequence'>, signal?: Signal, clearance?: Promise<void>): Promise<Frame> {
    this.#calls++
    try {
      if (clearance) await clearance
      return await this.#exchange(frame, signal)
    } finally {
      this.#usedMs = Date.now()
      if (--this.#calls === 0 && this.#retired) this.retire()
    }
  }

  /** Closes it once its calls are done. */
  retire(): void {
    this.#retired = true
    if (this.#calls === 0) this.#end(new ManyhandsError('closed', 'the connection has been closed.'))
  }

  #exchange(fields: Omit<Frame, 'sequence'>, signal?: Signal): Promise<Frame> {
    const frame = { ...fields, sequence: this.#sequence++ }
    let unlisten: (() => void) | undefined
    return new Promise<Frame>((resolve, reject) => {
      if (this.ended) return reject(this.ended)
      this.#pending.set(frame.sequence, { resolve, reject })
      unlisten = onAbort(signal, reject)
      void this.ready.then(() => {
        if (this.ended || signal?.aborted) return
        if ((this.#stream?.writableLength ?? 0) > 4 * LIMITS.edgeBytes)
          return reject(new ManyhandsError('limit-exceeded', 'it is not reading.'))
        this.#stream?.write(
          encodeFrame(frame),
          () => frame.oneWay && resolve({ ...frame, meta: {}, payload: Buffer.alloc(0) }),
        )
      })
    }).finally(() => {
      unlisten?.()
      this.#pending.delete(frame.sequence)
    })
  }

  #listen({ heartbeatMs, idleTimeoutMs }: ConnectionTimes): void {
    if (this.ended) return
    this.isOpen = true
    const parser = new FrameParser()
    const lost = (why: string): void => this.#end(new ManyhandsError('disconnected', why))
    this.#stream?.on('data', (chunk) => {
      this.#missed = 0
      try {
        // What a server pushes, and an answer that nobody is waiting for, are dropped.
        for (const frame of parser.push(chunk)) if (frame.response) this.#pending.get(frame.sequence)?.resolve(frame)
      } catch (error) {
        lost(messageOf(error))
      }
    })
    for (const event of ['end', 'close']) this.#stream?.on(event, () => lost('the connection was lost.'))
    clearTimeout(this.#timer)
    this.#timer = setInterval(() => {
      const isIdle = this.#calls === 0 && Date.now() - this.#usedMs > idleTimeoutMs
      if (isIdle || this.#missed++ >= MISSED_HEARTBEATS) this.retire()
      else this.#heartbeat(heartbeatMs)
    }, heartbeatMs)
  }

  #heartbeat(heartbeatMs: number): void {
    const payload = Buffer.alloc(9, 0xd3)
    payload.writeBigInt64BE(BigInt(Date.now()) * 1_000_000n, 1)
    const sentMs = performance.now()
    this.#exchange(
      { heartbeat: true, serializeType: MSGPACK, service: '', method: '', meta: {}, payload },
      AbortSignal.timeout(Math.ceil(heartbeatMs) * MISSED_HEARTBEATS),
    ).then(
      () => this.#onRoundTrip(performance.now() - sentMs),
      () => {},
    )
  }

  #end(reason: ManyhandsError): void {
    this.ended ??= reason
    clearTimeout(this.#timer)
    this.#stream?.destroy()
    for (const { reject } of this.#pending.values()) reject(this.ended)
  }
}
