/** A deployed service, as a task: each input is a call, and each result an answer. */
import { type Handler, methodsOf } from '../services/names.ts'
import { describeThrown } from '../services/thrown.ts'

type CallInput = [
  [method: string, meta: Record<string, string> | undefined, requestId: string, deadline: number],
  args: unknown,
]

/** What the value beside it is: the handler's result, what it threw, or for an unknown method the known ones. */
export type CallOutcome = [is: 'value' | 'thrown' | 'unknown', replyMeta: Record<string, string>]

type CallOutput = [CallOutcome, unknown]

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
    const [[method, meta = {}, requestId, deadline], args] = input as CallInput
    const handler = this.#methods.get(method)
    if (!handler) return [['unknown', {}], [...this.#methods.keys()]]
    const replyMeta = {}
    // It is made on first use, so that a service that never looks at its signal does not load the class.
    let controller: AbortController | undefined
    const control = (): AbortController => {
      controller ??= new AbortController()
      return controller
    }
    this.#interrupt = () => control().abort(new DOMException('The call is no longer wanted.', 'AbortError'))
    const context = {
      meta,
      requestId,
      deadline,
      get signal(): AbortSignal {
        return control().signal
      },
      replyMeta,
      log: console.log,
      call: refuseCall,
    }
    try {
      return [['value', replyMeta], await handler(args, context)]
    } catch (error) {
      return [['thrown', replyMeta], describeThrown(error)]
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
