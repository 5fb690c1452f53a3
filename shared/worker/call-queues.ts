import { LIMITS } from '../limits.ts'
import { type Call, CallQueue } from './calls.ts'
import type { Supplier } from './materials.ts'

/** The calls that wait on a worker: a queue for each deployment, served round robin. */
export class CallQueues {
  readonly #queues = new Map<number, CallQueue>()
  readonly #supplier: Supplier
  readonly #onFetched: () => void

  /** `onFetched` is called when a deployment's code has arrived, or has failed to. */
  constructor(supplier: Supplier, onFetched: () => void) {
    this.#supplier = supplier
    this.#onFetched = onFetched
  }

  get any(): boolean {
    return [...this.#queues.values()].some((queue) => queue.hasCalls())
  }

  add(call: Call): void {
    this.#queueFor(call).calls.push(call)
  }

  /** Returns calls of one deployment, which were taken and never begun, to the front of their queue. */
  putBack(calls: Call[]): void {
    const open = calls.filter(({ revoked }) => !revoked.aborted)
    if (open[0]) this.#queueFor(open[0]).calls.unshift(...open)
  }

  /** The first queue that has both calls and the code to run them. */
  next(): CallQueue | undefined {
    for (const queue of this.#queues.values()) if (queue.materials && queue.hasCalls()) return queue
    return undefined
  }

  /** Takes a batch from `queue`, which then goes to the back. */
  take(queue: CallQueue, freeSlots: number): ReturnType<CallQueue['take']> {
    this.#queues.delete(queue.key)
    this.#queues.set(queue.key, queue)
    return queue.take(freeSlots)
  }

  /** Returns the calls that were waiting. */
  clear(): Call[] {
    const waiting = [...this.#queues.values()].flatMap(({ calls }) => calls)
    this.#queues.clear()
    return waiting
  }

  #queueFor({ peer, deployment }: Call): CallQueue {
    const known = this.#queues.get(deployment.key)
    if (known) return known
    // Those of deployments that have been replaced would otherwise hold on to their code.
    for (const [key, { calls }] of this.#queues)
      if (calls.length === 0 && this.#queues.size >= LIMITS.loadedJobs) this.#queues.delete(key)
    const queue = new CallQueue(deployment)
    this.#queues.set(queue.key, queue)
    this.#supplier
      .fetch(peer, queue.batch)
      .then(
        (materials) => Object.assign(queue, { materials }),
        () => {
          if (this.#queues.get(queue.key) === queue) this.#queues.delete(queue.key)
          for (const call of queue.calls) call.refuse()
        },
      )
      .then(this.#onFetched)
    return queue
  }
}
