import { randomInt } from 'node:crypto'
import { wakingMs } from '../../shared/waking.ts'
import type { Instruction, SchedulerEvent } from '../scheduler/events.ts'
import { Scheduler } from '../scheduler/scheduler.ts'

/** The shell around the scheduler: it supplies the clock, and has each instruction carried out in order. */
export class Dispatcher {
  readonly scheduler = new Scheduler(() => randomInt(2 ** 32) / 2 ** 32)
  readonly #carryOut: (instruction: Instruction) => void
  readonly #pending: Instruction[] = []
  #ticker: NodeJS.Timeout | undefined
  #tickedAtMs = 0
  #tickMs: number | undefined
  #stopped = false

  constructor(carryOut: (instruction: Instruction) => void) {
    this.#carryOut = carryOut
  }

  tell(event: SchedulerEvent): void {
    if (this.#stopped) return
    // Carrying out an instruction can cause an event, whose instructions must wait their turn.
    const draining = this.#pending.length > 0
    for (const instruction of this.scheduler.handle(event, wakingMs())) this.#pending.push(instruction)
    this.#keepTime()
    if (draining) return
    try {
      for (const instruction of this.#pending) this.#carryOut(instruction)
    } finally {
      this.#pending.length = 0
    }
  }

  stop(): void {
    this.#stopped = true
    clearTimeout(this.#ticker)
  }

  #keepTime(): void {
    const { tickMs } = this.scheduler
    if (tickMs === this.#tickMs) return
    this.#tickMs = tickMs
    clearTimeout(this.#ticker)
    if (tickMs === undefined) return
    const waitMs = Math.max(0, this.#tickedAtMs + tickMs - wakingMs())
    this.#ticker = setTimeout((dueMs) => this.#tick(dueMs), waitMs, wakingMs() + waitMs)
  }

  #tick(dueMs: number): void {
    this.#tickedAtMs = wakingMs()
    this.#tickMs = undefined
    this.tell({ type: 'TimePassed', lateMs: this.#tickedAtMs - dueMs })
  }
}
