import { LIMITS } from '../limits.ts'

/** How often the round trip is measured on a link that is never quiet. */
const MEASURE_SECONDS = 10

export interface HeartbeatActions {
  ping(n: number): void
  dead(): void
}

/**
 * Decides when to ping a peer and when to give it up. It counts its own ticks instead of reading a clock, so that
 * a pause in this process (a blocked event loop, a laptop's sleep) is not taken for silence at the other end.
 */
export class Heartbeat {
  /** The smoothed round trip; 0 until the first pong. */
  rttMs = 0
  readonly #actions: HeartbeatActions
  readonly #timer = setInterval(() => this.#tick(), 1000)
  #silentSeconds = 0
  #secondsSincePing = 0
  #pings = 0
  #pingSentMs: number | undefined

  constructor(actions: HeartbeatActions) {
    this.#actions = actions
  }

  heard(): void {
    this.#silentSeconds = 0
  }

  ping(): void {
    this.#secondsSincePing = 0
    this.#pingSentMs = performance.now()
    this.#actions.ping(++this.#pings)
  }

  /** Returns whether the pong gave a new measurement. */
  pong(n: number): boolean {
    if (n !== this.#pings || this.#pingSentMs === undefined) return false
    const sampleMs = performance.now() - this.#pingSentMs
    this.#pingSentMs = undefined
    // A slow sample is more often a busy process than a longer path, so the estimate falls fast and rises slowly.
    this.rttMs += (sampleMs - this.rttMs) * (this.rttMs === 0 ? 1 : sampleMs < this.rttMs ? 0.7 : 0.25)
    return true
  }

  /** Gives a peer that has probably gone between one and two seconds to show otherwise. */
  doubt(): void {
    this.#silentSeconds = Math.max(this.#silentSeconds, LIMITS.silentSeconds - 2)
    this.ping()
  }

  stop(): void {
    clearInterval(this.#timer)
  }

  #tick(): void {
    this.#silentSeconds++
    this.#secondsSincePing++
    const quiet = this.#silentSeconds > LIMITS.quietSeconds
    if (this.#silentSeconds >= LIMITS.silentSeconds) this.#actions.dead()
    else if (this.#secondsSincePing >= (quiet ? LIMITS.quietSeconds : MEASURE_SECONDS)) this.ping()
  }
}
