import { LIMITS } from '../limits.ts'

/** How often the round trip is measured on a link that is never quiet. */
const MEASURE_SECONDS = 10
/** The links take turns within each second, so that their pings do not all go out at once. */
const SPOKES = 4

export interface HeartbeatActions {
  ping(n: number, relaxed: boolean): void
  dead(): void
}

/**
 * Decides when to ping a peer and when to give it up. It counts its own ticks instead of reading a clock, so that
 * a pause in this process (a blocked event loop, a laptop's sleep) is not taken for silence at the other end.
 */
export class Heartbeat {
  /** The smoothed round trip; 0 until the first pong. */
  rttMs = 0
  /** For the end that sets the pace: whether the link has so little at stake that it can be checked less often. */
  mayRelax: (() => boolean) | undefined
  /** One timer serves them all. A thousand of their own would wake the process a thousand times a second. */
  static readonly #wheel = Array.from({ length: SPOKES }, () => new Set<Heartbeat>())
  static #timer: ReturnType<typeof setInterval> | undefined
  static #turns = 0
  readonly #spoke: Set<Heartbeat>
  readonly #actions: HeartbeatActions
  #relaxed = false
  #silentSeconds = 0
  #secondsSincePing = 0
  #pings = 0
  #pingSentMs: number | undefined

  constructor(actions: HeartbeatActions) {
    this.#actions = actions
    // The spoke that has just had its turn, so that the first tick comes after about a second.
    this.#spoke = (Heartbeat.#wheel[Heartbeat.#turns % SPOKES] as Set<Heartbeat>).add(this)
    Heartbeat.#timer ??= setInterval(() => {
      for (const each of Heartbeat.#wheel[++Heartbeat.#turns % SPOKES] ?? []) each.#tick()
    }, 1000 / SPOKES)
  }

  /** The other end, which sets the pace, has said how it is. */
  follow(relaxed: boolean): void {
    if (!this.mayRelax) this.#relaxed = relaxed
  }

  /** There is work at stake again. The long silence before it is not held against the peer. */
  hurry(): void {
    if (this.#relaxed) this.#silentSeconds = 0
    this.#relaxed = false
  }

  heard(): void {
    this.#silentSeconds = 0
  }

  ping(): void {
    this.#secondsSincePing = 0
    this.#pingSentMs = performance.now()
    this.#actions.ping(++this.#pings, this.#relaxed && this.mayRelax !== undefined)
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
    this.hurry()
    this.#silentSeconds = Math.max(this.#silentSeconds, LIMITS.silentSeconds - 2)
    this.ping()
  }

  stop(): void {
    this.#spoke.delete(this)
    if (Heartbeat.#wheel.some(({ size }) => size > 0)) return
    clearInterval(Heartbeat.#timer)
    Heartbeat.#timer = undefined
  }

  #tick(): void {
    this.#silentSeconds++
    this.#secondsSincePing++
    const { quiet, silent } = this.#relaxed
      ? LIMITS.relaxedSeconds
      : { quiet: LIMITS.quietSeconds, silent: LIMITS.silentSeconds }
    if (this.#silentSeconds >= silent) {
      this.#actions.dead()
      return
    }
    // The end that follows the pace leaves the first ping to the other.
    const isQuiet = this.#silentSeconds > (this.#relaxed && !this.mayRelax ? quiet + 5 : quiet)
    const isDue = isQuiet
      ? this.#secondsSincePing >= LIMITS.quietSeconds
      : !this.#relaxed && this.#secondsSincePing >= MEASURE_SECONDS
    const mayRelax = this.mayRelax?.() === true
    if (this.#relaxed && this.mayRelax && !mayRelax) this.hurry()
    // Only a peer that has just been heard from is given longer.
    const relaxes = mayRelax && !this.#relaxed && this.#silentSeconds === LIMITS.quietSeconds
    if (relaxes) this.#relaxed = true
    if (isDue || relaxes) this.ping()
  }
}
