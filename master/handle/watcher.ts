import { EventEmitter } from 'node:events'
import type { Requester } from '../../shared/protocol/messages.ts'
import { sleep } from '../../shared/time.ts'
import type { JobInfo, LogLine } from './types.ts'

const PAUSE_MS = 100

/** Follows one job on the master, and turns what it sees into `progress` and `log` events. */
export class Watcher {
  readonly events = new EventEmitter()
  readonly #master: Requester
  readonly #job: string
  readonly #hurry = new AbortController()

  constructor(master: Requester, job: string) {
    this.#master = master
    this.#job = job
  }

  /** Resolves with how the job ended, once its last events are out. */
  async follow(signal: AbortSignal): Promise<JobInfo> {
    let version: number | undefined
    let logCursor = 0
    let reported = ''
    for (;;) {
      const reply = await this.#master.request('watch', { job: this.#job, version, logCursor }, signal)
      ;({ version, logCursor } = reply)
      for (const line of reply.logs) if (!this.events.emit('log', line)) print(line)
      const { done, failed, total, partial, rate, workers, waiting, state } = reply.info
      const progress = { done, failed, total, partial, workers, waiting }
      const text = JSON.stringify(progress)
      if (text !== reported && this.events.emit('progress', { ...progress, rate })) reported = text
      if (state !== 'running') return reply.info
      await sleep(PAUSE_MS, this.#hurry.signal)
    }
  }

  /** The job is known to be over, so there is nothing left to space out. */
  hurry(): void {
    this.#hurry.abort()
  }
}

export function formatTaskLog({ worker, index, text }: LogLine): string {
  // Every line is marked, so that a volunteer cannot pass its words off as ours.
  return text.replace(/^/gm, () => `[${worker}, input ${index}] `)
}

function print(line: LogLine): void {
  console.error(formatTaskLog(line))
}
