/** Fail modes, over any list of endpoints. The master, a script with its own selector and the gateway all use them. */
import { coded, hasCode, ManyhandsError } from '../errors.ts'
import { abortError, Cancellation, onAbort, type Signal } from '../signals.ts'
import { MAX_TIMER_MS, sleep } from '../time.ts'
import { breakersOpen, pastDeadline } from './names.ts'
import type { Endpoint, SelectOptions, Selectors } from './selectors.ts'
import type { FailMode } from './types.ts'

export const CALL_DEFAULTS = {
  failMode: 'failover',
  select: 'least-active',
  retries: 3,
  timeoutMs: 30_000,
  backupMs: 10,
} as const
const FIRST_BACKOFF_MS = 20
const NONE: readonly never[] = []

export interface Policy extends SelectOptions {
  failMode: FailMode
  retries: number
  timeoutMs: number
  backupMs: number
  node?: string | undefined
  group?: string | undefined
}

/** One call, and the means to make it. `threw` marks an answer that is the handler's own error. */
export interface Errand<E extends Endpoint, Answer extends { threw?: boolean | undefined }> {
  name: string
  policy: Policy
  selectors: Pick<Selectors, 'pick'>
  /** Asked afresh for each attempt. */
  endpoints(): readonly E[]
  /** Never throws, and rejects as soon as `signal` aborts. */
  send(endpoint: E, timeoutMs: number, signal: Signal): Promise<Answer>
  /** Told how the call came out, and how long it took. */
  ended?(answer: Answer | undefined, ms: number): void
}

/** The node did not take the call, or took it and was lost. */
function isLoss(error: unknown): boolean {
  return hasCode(
    error,
    'disconnected',
    'closed',
    'unreachable',
    'crashed',
    'protocol',
    'limit-exceeded',
    'no-node',
    'breaker-open',
  )
}

export function balance<E extends Endpoint, Answer extends { threw?: boolean | undefined }>(
  errand: Errand<E, Answer>,
  signal?: Signal,
): Promise<Answer> {
  return new Attempts(errand, signal).run()
}

/** The attempts at one call. It aborts at the call's deadline, or when the caller gives up. */
class Attempts<E extends Endpoint, Answer extends { threw?: boolean | undefined }> extends Cancellation {
  readonly #errand: Errand<E, Answer>
  readonly #startedMs = performance.now()
  readonly #timer: ReturnType<typeof setTimeout>
  readonly #unlisten: (() => void) | undefined
  #tried: readonly string[] = NONE

  constructor(errand: Errand<E, Answer>, signal: Signal | undefined) {
    super()
    const { name, policy } = errand
    this.#errand = errand
    this.#timer = setTimeout(
      () => this.abort(pastDeadline(name, policy.timeoutMs)),
      Math.min(policy.timeoutMs, MAX_TIMER_MS),
    )
    this.#unlisten = signal && onAbort(signal, (reason) => this.abort(reason))
  }

  run(): Promise<Answer> {
    return this.#attempt().then(
      (answer) => this.#end(answer),
      (error) => this.#retry(error),
    )
  }

  #attempt(): Promise<Answer> {
    return this.#errand.policy.failMode === 'failbackup' ? this.#withBackup() : this.#next(this)
  }

  async #retry(firstError: unknown): Promise<Answer> {
    const { failMode, retries } = this.#errand.policy
    for (let retry = 0, error = firstError; ; retry++) {
      if (this.aborted || !isLoss(error) || failMode === 'failfast' || retry >= retries) {
        this.#end(undefined)
        throw this.reason ?? error
      }
      await sleep(FIRST_BACKOFF_MS * 2 ** Math.min(retry, 7) * (0.75 + Math.random() / 2), this)
      try {
        return this.#end(await this.#attempt())
      } catch (thrown) {
        error = thrown
      }
    }
  }

  #end<Outcome extends Answer | undefined>(answer: Outcome): Outcome {
    clearTimeout(this.#timer)
    this.#unlisten?.()
    this.#errand.ended?.(answer, performance.now() - this.#startedMs)
    return answer
  }

  #next(signal: Signal, untriedOnly = false): Promise<Answer> {
    try {
      if (signal.aborted) throw abortError(signal)
      return this.#send(this.#choose(untriedOnly), signal)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  #send(endpoint: E, signal: Signal): Promise<Answer> {
    const { name, policy } = this.#errand
    const spentMs = this.#tried === NONE ? 0 : Math.floor(performance.now() - this.#startedMs)
    const { health } = endpoint
    const probe = health.begin()
    this.#tried = this.#tried === NONE ? [endpoint.id] : [...this.#tried, endpoint.id]
    return this.#errand.send(endpoint, Math.max(1, policy.timeoutMs - spentMs), signal).then(
      (answer) => {
        health.end(answer.threw ? 'threw' : 'answered', probe)
        return answer
      },
      (thrown) => {
        const late = hasCode(signal.aborted ? signal.reason : thrown, 'timeout')
        const lost = !signal.aborted && isLoss(thrown)
        health.end(late ? 'late' : lost ? 'lost' : 'abandoned', probe)
        if (signal.aborted || !(late || lost)) throw thrown
        const { code, message } = coded(thrown)
        throw new ManyhandsError(code, `${name} failed on ${endpoint.name}: ${message}`, { cause: thrown })
      },
    )
  }

  /** Sends a second copy elsewhere if the first is slow. The first success wins, and the other is cancelled. */
  async #withBackup(): Promise<Answer> {
    const race = new Cancellation()
    const hurry = new Cancellation()
    const unlisten = onAbort(this, (reason) => race.abort(reason))
    const first = this.#next(race)
    // A first copy that is lost calls for the backup at once. One that is answered, even by an error, for none.
    const answered = first
      .then(
        () => true,
        () => false,
      )
      .finally(() => hurry.abort())
    const second = sleep(this.#errand.policy.backupMs, hurry).then(async () =>
      hurry.aborted && (await answered) ? first : this.#next(race, true),
    )
    try {
      return await Promise.any([first, second].map(async (copy) => ((await copy).threw ? Promise.reject() : copy)))
    } catch {
      return await first.catch((error) => second.catch(() => Promise.reject(error)))
    } finally {
      unlisten()
      race.abort(new ManyhandsError('cancelled', 'Another copy of this call has answered.'))
    }
  }

  #choose(untriedOnly: boolean): E {
    const { name, policy, selectors } = this.#errand
    const { group, failMode, select } = policy
    const tried = this.#tried
    const node = (failMode === 'failtry' ? tried[0] : undefined) ?? policy.node
    const listed = filtered(this.#errand.endpoints(), (each) => isListed(each, node, group))
    // A key belongs to its node, so that node's own errors must not move it.
    let usable = select === 'hash' ? NONE : filtered(listed, ({ health }) => health.usable)
    if (usable.length === 0) usable = listed.filter(({ health }) => health.usableAtAPinch)
    const untried = tried.length === 0 ? usable : usable.filter(({ id }) => !tried.includes(id))
    const chosen = selectors.pick(untried.length > 0 || untriedOnly ? untried : usable, policy)
    if (chosen) return chosen
    if (listed.length > 0 && usable.length === 0) throw breakersOpen(name)
    const asked = [
      node && `the node "${node}"`,
      group && `the group "${group}"`,
      listed.length > 0 && `the selector ${select}`,
    ].filter(Boolean)
    const remedy = asked.length > 0 ? `It was limited by ${asked.join(' and ')}.` : 'Start one, or use waitFor().'
    throw new ManyhandsError('no-node', `No node is available for ${name}. ${remedy}`)
  }
}

/** Whether a call that is limited to `node` or to `group` may go to an endpoint. */
export function isListed(
  { id, name, inactive, groups }: Pick<Endpoint, 'id' | 'name' | 'inactive' | 'groups'>,
  node: string | undefined,
  group: string | undefined,
): boolean {
  return (
    !inactive && (node === undefined || id === node || name === node) && (group === undefined || groups.includes(group))
  )
}

/** Like `filter`, but makes no copy when nothing is left out, as is usual. */
export function filtered<T>(items: readonly T[], keep: (item: T) => boolean): readonly T[] {
  return items.every(keep) ? items : items.filter(keep)
}
