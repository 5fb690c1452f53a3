import { coded, hasCode, ManyhandsError } from '../errors.ts'
import type { Signal } from '../signals.ts'
import { onAbort } from '../signals.ts'
import { backoffMs, sleep } from '../time.ts'
import { wakingMs } from '../waking.ts'
import { type Call, dial, isRefusal } from './dial.ts'
import type { Params, Reply, Requester, RequestType } from './messages.ts'
import type { Peer } from './peer.ts'
import { type Line, requestOver } from './resend.ts'

/** A script's line to a master. A request that is cut off is sent again once the master is back. */
export class RemoteMaster implements Requester {
  onReconnect: (() => void) | undefined
  readonly #call: Call
  readonly #reconnectMs: number
  readonly #closing = new AbortController()
  #peer: Peer | undefined
  #reconnecting: Promise<Peer> | undefined

  constructor(call: Omit<Call, 'signal'>, reconnectMs: number) {
    this.#call = { ...call, signal: this.#closing.signal }
    this.#reconnectMs = reconnectMs
  }

  /** Tries once. */
  async open(): Promise<Peer> {
    this.#peer = (await dial(this.#call)).peer
    return this.#peer
  }

  request<T extends RequestType>(type: T, params: Params<T>, signal?: Signal): Promise<Reply<T>> {
    return requestOver(this.#line, type, params, signal)
  }

  readonly #line: Line = (signal) => (this.#peer && !this.#peer.ended ? this.#peer : this.#reconnected(signal))

  /** Lets `goodbyes` use the connection if there is one, but no longer waits for a master that has gone. */
  async close(goodbyes?: () => Promise<void>): Promise<void> {
    const closed = new ManyhandsError('closed', 'The connection has been closed.')
    this.#closing.abort(closed)
    await goodbyes?.()
    await Promise.all([this.#peer?.close(closed), this.#call.masters.source?.close()])
  }

  #reconnected(signal: Signal | undefined): Promise<Peer> {
    this.#reconnecting ??= this.#reconnect().finally(() => {
      this.#reconnecting = undefined
    })
    return new Promise((resolve, reject) => {
      this.#reconnecting?.then(resolve, reject).finally(onAbort(signal, reject))
    })
  }

  async #reconnect(): Promise<Peer> {
    // A master that closed a temporary store has nothing to come back to, so it is not waited for.
    const untilMs = wakingMs() + (hasCode(this.#peer?.ended, 'closed') ? 0 : this.#reconnectMs)
    const { signal } = this.#closing
    if (!signal.aborted) this.onReconnect?.()
    for (let attempt = 0; ; attempt++) {
      await sleep(Math.min(backoffMs(attempt), untilMs - wakingMs()), signal)
      signal.throwIfAborted()
      try {
        return await this.open()
      } catch (error) {
        if (isRefusal(error) || wakingMs() >= untilMs) throw coded(error)
      }
    }
  }
}
