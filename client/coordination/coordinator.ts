import * as v from 'valibot'
import type { ClusterEvent, LockOptions } from '../../client/types.ts'
import * as o from '../../shared/options.ts'
import { TOPIC } from '../../shared/protocol/records.ts'
import { ServiceClient } from '../../shared/services/client.ts'
import { encodeValue } from '../../shared/values/writer.ts'
import { follow } from './follow.ts'
import { acquireLock, type Hold, LEASE_MS, type Leadership } from './lock.ts'

const signal = v.optional(o.aSignal)
const name = o.rule<string>("a word of up to 200 letters, digits, '_', '-', '/', ':' and inner dots", (text) =>
  typeof text === 'string' ? TOPIC.test(text) : false,
)
const lockOptions = o.optionsOf({ name, leaseMs: v.optional(o.wholeNumber(1000, 3_600_000), LEASE_MS), signal })
const topicOptions = o.optionsOf({ topic: name, signal })
const eventOptions = o.optionsOf({ from: v.optional(o.wholeNumber(0), 0), signal })

/** The part of a cluster's handle with which scripts coordinate. */
export class Coordinator extends ServiceClient {
  readonly #held = new Set<Leadership>()
  readonly #leaving = new AbortController()

  /** Runs `action` while no other script holds `name`. Rejects with `lease-lost` if the lease ran out meanwhile. */
  async lock<T>(name: string, action: (hold: Hold) => T | Promise<T>, options?: LockOptions): Promise<T> {
    const { fence, signal, resign } = await this.elect(name, options)
    try {
      const value = await action({ fence, signal })
      signal.throwIfAborted()
      return value
    } finally {
      await resign()
    }
  }

  /** Resolves once this script is the one leader for `name`. It stays so until it resigns, closes or loses its lease. */
  async elect(name: string, options?: LockOptions): Promise<Leadership> {
    const { leaseMs, signal } = o.checkOptions('lock', lockOptions, { ...options, name })
    const leadership = await acquireLock(
      this.master,
      name,
      leaseMs,
      AbortSignal.any([this.until(signal), this.#leaving.signal]),
    )
    this.#held.add(leadership)
    leadership.signal.addEventListener('abort', () => this.#held.delete(leadership))
    return leadership
  }

  /** Replays the event log from the event numbered `from` (default: the oldest kept), and then follows it. */
  async *events(options?: { from?: number; signal?: AbortSignal }): AsyncGenerator<ClusterEvent, void, undefined> {
    const { from, signal } = o.checkOptions('events', eventOptions, options)
    const entries = follow(this.master, { stream: 'events', after: Math.max(0, from - 1) }, this.until(signal))
    for await (const { seq, value } of entries) yield { ...(value as ClusterEvent), seq }
  }

  /** Sends a value to the subscribers of `topic`, on every master. Resolves once it is stored. */
  async publish(topic: string, value: unknown): Promise<void> {
    o.checkOptions('publish', topicOptions, { topic })
    await this.master.request('publish', { topic, body: encodeValue(value, 'value') })
  }

  /** The values published to `topic` from this call on, in order, until `signal` aborts or the cluster closes. */
  subscribe<T = unknown>(topic: string, options?: { signal?: AbortSignal }): AsyncGenerator<T, void, undefined> {
    const { signal } = o.checkOptions('subscribe', topicOptions, { ...options, topic })
    const entries = follow(this.master, { stream: 'messages', topic }, this.until(signal))
    return (async function* () {
      for await (const { value } of entries) yield value as T
    })()
  }

  /** @internal */
  protected until(signal: AbortSignal | undefined): AbortSignal {
    return signal ? AbortSignal.any([signal, this.closed.signal]) : this.closed.signal
  }

  /** @internal */
  protected async resignAll(reason: Error): Promise<void> {
    this.#leaving.abort(reason)
    await Promise.all(Array.from(this.#held, ({ resign }) => resign()))
  }
}
