import type { BreakerOptions, ServiceNode } from './types.ts'

/** How an attempt ended. One that its caller gave up on says nothing about the node. */
export type Outcome = 'answered' | 'threw' | 'late' | 'lost' | 'abandoned'

/** One node's calls in flight, and its circuit breaker. */
export class Health {
  active = 0
  readonly #options: Required<BreakerOptions>
  #failures = 0
  /** Those of the failures that cannot be the caller's fault. */
  #losses = 0
  #probeAtMs = 0
  #probing = false

  constructor({ failures = 5, openMs = 5000, handlerErrors = 'divert' }: BreakerOptions) {
    this.#options = { failures, openMs, handlerErrors }
  }

  get breaker(): ServiceNode['breaker'] {
    if (this.#failures < this.#options.failures) return 'closed'
    return Date.now() < this.#probeAtMs ? 'open' : 'half-open'
  }

  /** A half-open breaker lets one call through at a time. */
  get usable(): boolean {
    return this.#failures < this.#options.failures || (!this.#probing && Date.now() >= this.#probeAtMs)
  }

  /** Its failures are errors and missed deadlines, which may be its callers' fault. */
  get usableAtAPinch(): boolean {
    return this.usable || this.#losses < this.#options.failures
  }

  /** Returns whether this attempt is the probe, which `end` must be told. */
  begin(): boolean {
    this.active++
    if (this.#failures < this.#options.failures || !this.usable) return false
    this.#probing = true
    return true
  }

  end(outcome: Outcome, probe: boolean): void {
    const { handlerErrors, openMs } = this.#options
    this.active--
    if (probe) this.#probing = false
    if (outcome === 'abandoned') return
    const fine = outcome === 'answered' || (outcome === 'threw' && handlerErrors === 'ignore')
    this.#failures = fine ? 0 : this.#failures + 1
    this.#losses = fine || (outcome !== 'lost' && handlerErrors !== 'count') ? 0 : this.#losses + 1
    if (!fine) this.#probeAtMs = Date.now() + openMs
  }
}
