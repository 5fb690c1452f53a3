import { randomHex } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import type { Requester } from '../../shared/protocol/messages.ts'
import { abortError, onAbort } from '../../shared/signals.ts'
import { sleep } from '../../shared/time.ts'

/** A lock that is held, or an election that is won. */
export interface Hold {
  /** Higher than that of every earlier holder. Have what the lock guards refuse a lower one than it has seen. */
  readonly fence: number
  /** Aborts, with `lease-lost`, before anyone else can get the lock, unless this process is stalled. */
  readonly signal: AbortSignal
}

/** What `elect` gives the winner. */
export interface Leadership extends Hold, AsyncDisposable {
  /** Lets the next candidate win. */
  resign(): Promise<void>
}

export const LEASE_MS = 10_000
/** A lock that cannot be released in this time is left to its lease. */
const RELEASE_MS = 3000
/** The holder counts its lease as a little shorter than the server does, since their clocks may run differently. */
const TRUSTED_SHARE = 0.9

/** Waits for a lock, and renews it until it is resigned or lost. `giveUp` ends only the wait. */
export async function acquireLock(
  master: Requester,
  name: string,
  leaseMs: number,
  giveUp: AbortSignal,
): Promise<Leadership> {
  const lock = { name, holder: randomHex(16), leaseMs }
  const release = (): Promise<unknown> =>
    master.request('release', lock, AbortSignal.timeout(RELEASE_MS)).catch(() => {})
  let fence: number | undefined
  let askedAtMs = 0
  // An answer that took much of the lease to come is asked for again.
  while (fence === undefined || performance.now() - askedAtMs > leaseMs / 2) {
    askedAtMs = performance.now()
    try {
      fence = (await master.request('acquire', lock, giveUp)).fence
      if (giveUp.aborted) throw abortError(giveUp)
    } catch (error) {
      void release()
      throw error
    }
  }

  const over = new AbortController()
  const { signal } = over
  const lose = (): void =>
    over.abort(new ManyhandsError('lease-lost', `The lease on "${name}" ran out, so another may hold it by now.`))
  let expiry: NodeJS.Timeout | undefined
  const extend = (fromMs: number): void => {
    clearTimeout(expiry)
    if (!signal.aborted) expiry = setTimeout(lose, fromMs + TRUSTED_SHARE * leaseMs - performance.now())
  }
  const keepAlive = async (): Promise<void> => {
    for (await sleep(leaseMs / 4, signal); !signal.aborted; await sleep(leaseMs / 4, signal)) {
      const sentAtMs = performance.now()
      const reply = await master.request('renew', lock, signal).catch(() => undefined)
      if (reply?.held) extend(sentAtMs)
      else if (reply) lose()
    }
  }
  extend(askedAtMs)
  onAbort(signal, () => clearTimeout(expiry))
  void keepAlive()
  const resign = async (): Promise<void> => {
    if (signal.aborted) return
    over.abort(new ManyhandsError('closed', `"${name}" has been released.`))
    await release()
  }
  return { fence, signal, resign, [Symbol.asyncDispose]: resign }
}
