import { createHash } from 'node:crypto'
import { ManyhandsError } from '../shared/errors.ts'
import type { Handlers, Notice } from '../shared/protocol/messages.ts'
import type { Peer } from '../shared/protocol/peer.ts'
import type { WorkerInfo, WorkerOffer } from '../shared/protocol/records.ts'
import { plural } from '../shared/text.ts'
import { scanPack } from '../shared/values/scan.ts'
import type { Dispatcher } from './dispatcher.ts'
import type { JobRun } from './jobs/job-run.ts'
import type { Jobs } from './jobs/jobs.ts'
import type { Log } from './log.ts'
import type { Span } from './scheduler/events.ts'

/** A worker that has joined. */
export interface Member {
  peer: Peer
  info: WorkerInfo
  volunteer: string
}

/** An identity is the hash of a secret, so seeing one is no help in claiming it. */
function identity(...secrets: string[]): string {
  return createHash('sha256').update(JSON.stringify(secrets)).digest('hex').slice(0, 16)
}

/** The workers that are connected. It turns what they say into events for the scheduler. */
export class Roster {
  readonly #members = new Map<string, Member>()
  readonly #dispatcher: Dispatcher
  readonly #jobs: Jobs
  readonly #log: Log

  constructor(dispatcher: Dispatcher, jobs: Jobs, log: Log) {
    this.#log = log
    this.#dispatcher = dispatcher
    this.#jobs = jobs
  }

  get(id: string): Member | undefined {
    return this.#members.get(id)
  }

  list(): WorkerInfo[] {
    return Array.from(this.#members.values(), ({ info }) => ({ ...info }))
  }

  /** Takes over `peer`'s `onEnd`, adds to its handlers, and returns the worker's id. */
  join(peer: Peer, { secret, instance, ...offer }: WorkerOffer, trusted: boolean): string {
    const id = identity(secret, instance)
    // A worker can be back before its old link is seen to be dead.
    this.#members.get(id)?.peer.drop(new ManyhandsError('disconnected', 'The worker has reconnected.'))
    const info = { ...offer, id, transport: peer.transport, rttMs: 0, done: 0, joinedAt: Date.now() }
    const member = { peer, info, volunteer: identity(secret) }
    this.#members.set(id, member)
    peer.handlers = { ...peer.handlers, ...this.#handlers(member) }
    peer.onRoundTrip = (rttMs) => {
      info.rttMs = rttMs
      this.#dispatcher.tell({ type: 'WorkerChanged', worker: id, rttMs })
    }
    peer.onEnd = (reason) => {
      const how = reason.code === 'closed' ? 'left.' : `was dropped. ${reason.message}`
      this.#log.write({ event: 'worker-left', level: 'info', worker: info.name, text: `${info.name} ${how}` })
      this.#members.delete(id)
      this.#dispatcher.tell({ type: 'WorkerLeft', worker: id })
      this.#changed()
    }
    peer.ping()
    const { kind, tags, slots, name } = offer
    const text = `${name} joined: ${kind}, ${plural(slots, 'slot')}, over ${peer.transport}.`
    this.#log.write({ event: 'worker-joined', level: 'info', worker: name, text })
    this.#dispatcher.tell({
      type: 'WorkerJoined',
      worker: { id, volunteer: member.volunteer, kind, tags, slots, trusted },
    })
    this.#changed()
    return id
  }

  #changed(): void {
    for (const run of this.#jobs.running) run.workersChanged()
  }

  #handlers({ info }: Member): Handlers {
    const worker = info.id
    return {
      result: (result) => this.#result(worker, result),
      progress: ({ lease, fraction }) => this.#held(worker, lease)?.run.noteProgress(worker, lease, fraction),
      log: ({ lease, ...line }) => {
        const run = this.#held(worker, lease)?.run
        run?.noteLog({ ...line, at: Date.now(), worker: info.name, job: run.record.id })
      },
      change: ({ slots, name }) => {
        Object.assign(info, { slots, name })
        this.#dispatcher.tell({ type: 'WorkerChanged', worker, slots })
        this.#changed()
      },
      asset: async ({ job, hash }) => {
        const run = this.#dispatcher.scheduler.hasWorkedOn(worker, job) ? this.#jobs.byKey(job) : undefined
        if (run?.record.task.code !== hash && run?.record.task.shared !== hash) {
          throw new ManyhandsError('not-found', 'That asset is not part of any work that this worker was given.')
        }
        return { body: await run.readAsset(hash) }
      },
    }
  }

  /** A lease that was revoked while its messages were on their way is no fault of the worker's. */
  #held(worker: string, lease: number): ({ run: JobRun } & Span) | undefined {
    const held = this.#dispatcher.scheduler.leaseOf(worker, lease)
    const run = held && this.#jobs.byKey(held.job)
    return run && { ...held, run }
  }

  #result(worker: string, { lease, count, busyMs, body }: Notice<'result'>): void {
    const held = this.#held(worker, lease)
    if (!held) return
    if (count > held.count) throw new ManyhandsError('protocol', `${count} results came for a batch of ${held.count}.`)
    held.run.forgetProgress(lease)
    this.#dispatcher.tell({ type: 'BatchReturned', worker, lease, results: scanPack(body, count), busyMs })
  }
}
