/** A deployed service, as a task: each input is a call, and each result an answer. */
import { type Handler, methodsOf } from '../services/names.ts'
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

/** The methods of a module: its named exports, and those of a default export that is an object or a class. */
export function serviceMethods(exports: { default?: unknown }): Map<string, Handler> {
  const { default: main, ...named } = exports
  const offered = typeof main === 'function' && /^class\b/.test(`${main}`) ? new (main as new () => object)() : main
  return new Map([...methodsOf(typeof offered === 'object' && offered ? offered : {}), ...methodsOf(named)])
}

export class DeployedService {
  readonly #methods: Map<string, Handler>
  #interrupt: (() => void) | undefined

  constructor(exports: object) {
    this.#methods = serviceMethods(exports)
  }

  readonly task = async (input: unknown): Promise<CallOutput> => {
    const { method, args, ...facts } = input as CallInput
    const handler = this.#methods.get(method)
    if (!handler) return { is: 'unknown', methods: [...this.#methods.keys()] }
    const replyMeta = {}
    // It is made on first use, so that a service that never looks at its signal does not load the class.
    let controller: AbortController | undefined
    const control = (): AbortController => {
      controller ??= new AbortController()
      return controller
    }
    this.#interrupt = () => control().abort(new DOMException('The call is no longer wanted.', 'AbortError'))
    const context = {
      ...facts,
      get signal(): AbortSignal {
        return control().signal
      },
      replyMeta,
      log: console.log,
      call: refuseCall,
    }
    try {
      return { is: 'value', value: await handler(args, context), meta: replyMeta }
    } catch (error) {
      return { is: 'thrown', value: describeThrown(error), meta: replyMeta }
    } finally {
      this.#interrupt = undefined
    }
  }

  interrupt(): void {
    this.#interrupt?.()
  }
}

function refuseCall(): Promise<never> {
  return Promise.reject(new Error('A deployed service cannot make calls. Offer it from a node with the token.'))
}
