import { createHash } from 'node:crypto'
import { NO_BYTES } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { Meter } from '../../shared/meter.ts'
import { FIRST_EDITION } from '../../shared/protocol/editions.ts'
import type { Handlers, Notice, Params } from '../../shared/protocol/messages.ts'
import type { Peer } from '../../shared/protocol/peer.ts'
import type { Lane, WorkerInfo, WorkerOffer } from '../../shared/protocol/records.ts'
import { Health } from '../../shared/services/breaker.ts'
import type { BreakerOptions } from '../../shared/services/types.ts'
import { plural } from '../../shared/text.ts'
import { RateLimit } from '../../shared/time.ts'
import { checkValue, scanPack } from '../../shared/values/scan.ts'
import { Compressor } from '../assets/compressor.ts'
import { provedOutdated } from '../assets/first-edition.ts'
import type { Dispatcher } from '../jobs/dispatcher.ts'
import type { Jobs } from '../jobs/jobs.ts'
import type { Run } from '../jobs/run.ts'
import type { Log } from '../monitoring/log.ts'
import { poolOfRealm } from '../pools/keys.ts'
import type { Span } from '../scheduler/events.ts'
import { PROVEN_STREAK } from '../scheduler/trust.ts'
import type { Provider } from '../services/directory.ts'
import type { Services } from '../services/services.ts'
import type { Store } from '../store/store.ts'
import { assetQueueFor } from './asset-queue.ts'
import { Leaderboard } from './leaderboard.ts'
import { Timeline } from './timeline.ts'

/** A worker that has joined. */
export interface Member extends Provider {
  peer: Peer
  info: Omit<WorkerInfo, 'done' | 'rate' | 'trust'>
  volunteer: string
  results: Meter
}

interface RosterParts {
  dispatcher: Dispatcher
  jobs: Jobs
  log: Log
  store: Store
  services: Services
  breaker: BreakerOptions
}

/** With more workers than this, idle ones get fewer heartbeats. */
const CROWD = 200
const BANNED = 'This volunteer is banned, because other volunteers contradicted one of its results.'

/** An identity is the hash of a secret, so seeing one is no help in claiming it. */
function identity(...secrets: string[]): string {
  return createHash('sha256').update(JSON.stringify(secrets)).digest('hex').slice(0, 24)
}

/** The workers that are connected. It turns what they say into events for the scheduler. */
export class Roster {
  readonly #members = new Map<string, Member>()
  readonly #dispatcher: Dispatcher
  readonly #jobs: Jobs
  readonly #log: Log
  readonly #services: Services
  readonly #breaker: BreakerOptions
  readonly #store: Store
  readonly #leaderboard: Leaderboard
  readonly #compressor = new Compressor()
  readonly #timeline = new Timeline()

  constructor({ dispatcher, jobs, log, store, services, breaker }: RosterParts) {
    this.#services = services
    this.#breaker = breaker
    this.#store = store
    this.#leaderboard = new Leaderboard(store)
    this.#log = log
    this.#dispatcher = dispatcher
    this.#jobs = jobs
  }

  get(id: string): Member | undefined {
    return this.#members.get(id)
  }

  list(): WorkerInfo[] {
    return Array.from(this.#members.values(), ({ info, results, volunteer, trusted }) => {
      const proven = this.#dispatcher.scheduler.streakOf(volunteer) >= PROVEN_STREAK
      return {
        ...info,
        trust: trusted ? 'token' : proven ? 'proven' : 'new',
        done: results.total,
        rate: results.rate(),
      }
    })
  }

  lanes(): Lane[] {
    const nowMs = Date.now()
    for (const { info } of this.#members.values()) {
      for (const { job, startedMs } of this.#dispatcher.scheduler.runningOn(info.id)) {
        const id = this.#jobs.byKey(job)?.record.id
        if (id) this.#timeline.mark(info, id, nowMs - (performance.now() - startedMs), nowMs)
      }
    }
    return this.#timeline.lanes(nowMs)
  }

  /** Sends a worker away. It does not come back by itself. */
  remove(id: string): void {
    const member = this.#members.get(id)
    if (!member) throw new ManyhandsError('not-found', 'That worker is not connected.')
    void member.peer.close(new ManyhandsError('unauthorized', 'The operator has removed this worker.'))
  }

  /** Asks the volunteers that have nothing to do to move to another master. */
  sendIdleTo(url: string, urls: string[]): void {
    for (const { peer, info, trusted } of [...this.#members.values()]) {
      if (trusted || info.slots === 0 || this.#dispatcher.scheduler.runningOn(info.id).length > 0) continue
      peer.send('masters', { urls, prefer: url })
      void peer.close(new ManyhandsError('disconnected', 'Another master needs it for a quorum.'))
    }
  }

  evictAll(): void {
    this.#evict('The join key has been replaced. Ask for the new link.', () => true)
  }

  evictBanned(volunteer: string): void {
    this.#evict(BANNED, (member) => member.volunteer === volunteer)
  }

  #evict(why: string, matches: (member: Member) => boolean): void {
    for (const member of [...this.#members.values()]) {
      if (!member.trusted && matches(member)) void member.peer.close(new ManyhandsError('unauthorized', why))
    }
  }

  ban(volunteer: string, job: string | undefined, index: number): Promise<void> {
    const name = [...this.#members.values()].find((member) => member.volunteer === volunteer)?.info.name ?? volunteer
    const text = `${name} is banned: other volunteers contradict its result for input ${index} of job ${job}.`
    this.#log.write({ event: 'worker-banned', level: 'warn', worker: name, volunteer, job, text })
    this.evictBanned(volunteer)
    return this.#store.setBanned(volunteer, true)
  }

  async pardon(volunteer: string): Promise<void> {
    await this.#store.setBanned(volunteer, false)
    this.#log.write({ event: 'worker-pardoned', level: 'info', volunteer, text: `Volunteer ${volunteer} is pardoned.` })
    this.#dispatcher.tell({ type: 'VolunteerPardoned', volunteer })
  }

  /** Takes over `peer`'s `onEnd`, adds to its handlers, and returns the worker's id. */
  async join(
    peer: Peer,
    { secret, instance, ...offer }: WorkerOffer,
    { trusted, address }: { trusted: boolean; address: string },
  ): Promise<string> {
    const id = identity(secret, instance)
    const volunteer = identity(secret)
    const record = await this.#store.findVolunteer(volunteer)
    if (peer.ended) throw peer.ended
    if (!trusted && (record?.banned || this.#dispatcher.scheduler.isBanned(volunteer)))
      throw new ManyhandsError('unauthorized', BANNED)
    // A worker can be back before its old link is seen to be dead.
    this.#members.get(id)?.peer.drop(new ManyhandsError('disconnected', 'The worker has reconnected.'))
    const info = { ...offer, id, transport: peer.transport, rttMs: 0, joinedAt: Date.now() }
    const invoke: Provider['invoke'] = (params, signal) => {
      peer.heartbeat.hurry()
      return peer.request('invoke', params, signal)
    }
    const member = { peer, invoke, info, volunteer, trusted, results: new Meter(11), health: new Health(this.#breaker) }
    this.#saveName(member)
    this.#members.set(id, member)
    peer.handlers = { ...peer.handlers, ...this.#handlers(member) }
    peer.onRoundTrip = (rttMs) => {
      info.rttMs = rttMs
      this.#dispatcher.tell({ type: 'WorkerChanged', worker: id, rttMs })
    }
    peer.heartbeat.mayRelax = () =>
      this.#members.size > CROWD && member.health.active === 0 && this.#dispatcher.scheduler.isIdle(id)
    peer.onEnd = (reason) => {
      const how = reason.code === 'closed' ? 'left.' : `was dropped. ${reason.message}`
      this.#log.write({ event: 'worker-left', level: 'info', worker: info.name, text: `${info.name} ${how}` })
      this.#members.delete(id)
      this.#services.leave(member)
      this.#dispatcher.tell({ type: 'WorkerLeft', worker: id, vanished: reason.code === 'disconnected' })
      this.#changed()
    }
    peer.ping()
    this.#services.refresh(member)
    const { kind, tags, slots, name, gpu } = offer
    const text = `${name} joined: ${kind}, ${plural(slots, 'slot')}, over ${peer.transport}.`
    this.#log.write({ event: 'worker-joined', level: 'info', worker: name, text })
    this.#dispatcher.tell({
      type: 'WorkerJoined',
      worker: { id, volunteer, kind, tags, slots, trusted, address, edition: peer.edition, gpu },
      streak: record?.streak ?? 0,
    })
    this.#changed()
    return id
  }

  #changed(): void {
    for (const run of this.#jobs.running) run.workersChanged()
  }

  /** A failure to save a name is no reason to turn a volunteer away. */
  #saveName({ volunteer, info }: Member): void {
    this.#store.saveVolunteer(volunteer, info.name).catch(() => {})
  }

  #handlers(member: Member): Handlers {
    const { info, volunteer } = member
    const lines = new RateLimit(LIMITS.logBurst + 1, LIMITS.logsPerSecond)
    const renames = new RateLimit(LIMITS.nameChars, 1)
    const checkpoints = new RateLimit(4 * LIMITS.slots, 20 * Math.max(info.slots, 16))
    const enqueue = assetQueueFor(member.peer)
    const worker = info.id
    return {
      result: (result) => this.#result(member, result),
      progress: ({ lease, fraction }) => this.#held(worker, lease)?.run.noteProgress(worker, lease, fraction),
      log: ({ lease, ...line }) => {
        const run = this.#held(worker, lease)?.run
        run?.noteLog({ ...line, at: Date.now(), worker: info.name, job: run.record.id })
      },
      checkpoint: ({ lease, index, body }) => {
        const held = this.#held(worker, lease)
        if (!held || !checkpoints.take()) return
        checkValue(body)
        const { run, start, count } = held
        const first = run.positionOf(start)
        if (index < first || index >= first + count) {
          throw new ManyhandsError('protocol', 'A checkpoint is not for an input of its batch.')
        }
        this.#dispatcher.tell({ type: 'CheckpointSaved', worker, lease })
        run.saveCheckpoint({ start, count }, index, member, body)
      },
      change: ({ slots, name, gpu = false }) => {
        const renamed = name !== info.name
        if (!renamed && slots === info.slots && gpu === (info.gpu ?? false)) return
        const wasLending = info.slots > 0
        Object.assign(info, { slots, name, gpu })
        if (wasLending !== slots > 0) this.#services.refresh(member)
        if (renamed && renames.take()) this.#saveName(member)
        this.#dispatcher.tell({ type: 'WorkerChanged', worker, slots, gpu })
        this.#changed()
      },
      standing: async () => {
        const { scheduler } = this.#dispatcher
        const [running] = scheduler.runningOn(worker)
        const record = running && this.#jobs.byKey(running.job)?.record
        const job = record && { name: record.name, done: record.done, total: record.total }
        const workers = this.#members.size
        // However many tabs are open, together they ask about a hundred times a second.
        return { ...(await this.#leaderboard.standing(volunteer)), job, workers, againMs: Math.max(1000, 10 * workers) }
      },
      say: (line) => {
        if (lines.take()) this.#log.writeLimited({ ...line, worker: info.name })
      },
      offer: ({ services }) => {
        this.#services.offer(member, services)
        return {}
      },
      asset: (params) =>
        enqueue(async () => {
          const plain = await this.#asset(worker, params)
          const compresses = params.gzip && info.transport !== 'local'
          const gzipped = compresses ? await this.#compressor.gzipped(params.hash, plain) : undefined
          const body = gzipped ?? plain
          if (body.length > (params.mostBytes ?? body.length)) return { withheld: true, body: NO_BYTES }
          return { gzip: gzipped && true, body }
        }),
    }
  }

  /** A worker gets only what belongs to a job that it has been given, or to a deployed service. */
  async #asset(worker: string, params: Params<'asset'>): Promise<Uint8Array> {
    const { hash } = params
    const job = params.job === undefined ? undefined : poolOfRealm(params.job)
    const given = job !== undefined && this.#dispatcher.scheduler.hasWorkedOn(worker, job)
    const run = given ? this.#jobs.byKey(job) : undefined
    const body = await (job === undefined ? this.#services.asset(hash) : run?.asset(hash))
    if (!body) throw new ManyhandsError('not-found', 'That asset is not part of any work that this worker was given.')
    if (given && run?.record.task.files) this.#dispatcher.tell({ type: 'FilesSent', worker, job, bytes: body.length })
    return body
  }

  /** A lease that was revoked while its messages were on their way is no fault of the worker's. */
  #held(worker: string, lease: number): ({ run: Run } & Span) | undefined {
    const held = this.#dispatcher.scheduler.leaseOf(worker, lease)
    const run = held && this.#jobs.byKey(held.job)
    return run && { ...held, run }
  }

  #result({ info, peer }: Member, { lease, count, busyMs, body }: Notice<'result'>): void {
    const worker = info.id
    const held = this.#held(worker, lease)
    if (!held) return
    if (count > held.count) throw new ManyhandsError('protocol', `${count} results came for a batch of ${held.count}.`)
    held.run.forgetProgress(lease)
    const results = scanPack(body, count)
    if (peer.edition === FIRST_EDITION && provedOutdated(results)) {
      this.#dispatcher.tell({ type: 'WorkerOutdated', worker, job: held.run.record.key })
      held.run.workersChanged()
      return
    }
    if (count > 0)
      this.#timeline.mark(info, held.run.record.id, Math.max(Date.now() - busyMs, info.joinedAt), Date.now())
    this.#dispatcher.tell({ type: 'BatchReturned', worker, lease, results, busyMs })
  }
}
