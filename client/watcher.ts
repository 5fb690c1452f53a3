import { EventEmitter } from 'node:events'
import type { Failure } from '../shared/errors.ts'
import type { Requester } from '../shared/protocol/messages.ts'
import { sleep } from '../shared/time.ts'
import { decodeValue } from '../shared/values/reader.ts'
import type { JobInfo, LogLine } from './types.ts'

const PAUSE_MS = 100

/** Follows one job on the master, and turns what it sees into `progress` and `log` events. */
export class Watcher {
  readonly events = new EventEmitter()
  /** The whole of the failure that ended the job, if it holds more than the job's info does. */
  failure: Failure | undefined
  readonly #master: Requester
  readonly #job: string
  readonly #hurry = new AbortController()
  #latest: JobInfo | undefined
  #reported = ''

  constructor(master: Requester, job: string) {
    this.#master = master
    this.#job = job
    // A first listener that comes late is told how things stand, since they may not change for a long time.
    this.events.on('newListener', () => queueMicrotask(() => this.#report()))
  }

  /** Resolves with how the job ended, once its last events are out. */
  async follow(signal: AbortSignal): Promise<JobInfo> {
    let version: number | undefined
    let logCursor = 0
    for (;;) {
      const reply = await this.#master.request('watch', { job: this.#job, version, logCursor }, signal)
      ;({ version, logCursor } = reply)
      for (const line of reply.logs) if (!this.events.emit('log', line)) printTaskLog(line)
      this.#latest = reply.info
      this.failure = reply.failure && (decodeValue(reply.failure) as Failure)
      this.#report()
      if (reply.info.state !== 'running') return reply.info
      await sleep(PAUSE_MS, this.#hurry.signal)
    }
  }

  /** The job is known to be over, so there is nothing left to space out. */
  hurry(): void {
    this.#hurry.abort()
  }

  #report(): void {
    if (!this.#latest) return
    const { done, failed, total, partial, rate, workers, waiting } = this.#latest
    const progress = { done, failed, total, partial, workers, waiting }
    const text = JSON.stringify(progress)
    if (text !== this.#reported && this.events.emit('progress', { ...progress, rate })) this.#reported = text
  }
}

export function formatTaskLog({ worker, index, text }: LogLine): string {
  // Every line is marked, so that a volunteer cannot pass its words off as ours.
  return text.replace(/^/gm, () => `[${worker}, input ${index}] `)
}

export function printTaskLog(line: LogLine): void {
  console.error(formatTaskLog(line))
}
