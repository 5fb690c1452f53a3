/** A deployed service, as a task: each input is a call, and each result an answer. */
import { methodsOf } from '../services/names.ts'
import { describeThrown } from '../services/thrown.ts'

export interface CallInput {
  method: string
  args: unknown
  meta: Record<string, string>
  requestId: string
  deadline: number
}

export type CallOutput =
  { is: 'unknown'; methods: string[] } | { is: 'value' | 'thrown'; value: unknown; meta: Record<string, string> }

type Listener = (event: { type: 'abort' }) => void

/** As much of an AbortSignal as handlers use. A realm has no EventTarget to build a real one on. */
class CallSignal {
  aborted = false
  reason: Error | undefined
  onabort: Listener | null = null
  readonly #listeners = new Set<Listener>()

  static abort(signal: CallSignal, reason: Error): void {
    Object.assign(signal, { aborted: true, reason })
    for (const listener of [signal.onabort, ...signal.#listeners]) listener?.({ type: 'abort' })
  }

  addEventListener(_: 'abort', listener: Listener): void {
    this.#listeners.add(listener)
  }

  removeEventListener(_: 'abort', listener: Listener): void {
    this.#listeners.delete(listener)
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason
  }
}

export class DeployedService {
  readonly #methods: ReturnType<typeof methodsOf>
  #signal: CallSignal | undefined

  constructor(exports: { default?: unknown }) {
    const { default: main, ...named } = exports
    const offered = typeof main === 'function' && /^class\b/.test(`${main}`) ? new (main as new () => object)() : main
    this.#methods = new Map([...methodsOf(typeof offered === 'object' && offered ? offered : {}), ...methodsOf(named)])
  }

  readonly task = async (input: unknown): Promise<CallOutput> => {
    const { method, args, ...facts } = input as CallInput
    const handler = this.#methods.get(method)
    if (!handler) return { is: 'unknown', methods: [...this.#methods.keys()] }
    const replyMeta = {}
    const call = (): Promise<never> =>
      Promise.reject(new Error('A deployed service cannot make calls. Offer it from a node with the token.'))
    this.#signal = new CallSignal()
    try {
      return {
        is: 'value',
        value: await handler(args, { ...facts, signal: this.#signal, replyMeta, log: console.log, call }),
        meta: replyMeta,
      }
    } catch (error) {
      return { is: 'thrown', value: describeThrown(error), meta: replyMeta }
    } finally {
      this.#signal = undefined
    }
  }

  interrupt(): void {
    if (this.#signal)
      CallSignal.abort(this.#signal, Object.assign(new Error('The call is no longer wanted.'), { name: 'AbortError' }))
  }
}
