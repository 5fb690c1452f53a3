import type { Locks } from '../interop/locks/locks.ts'
import { ManyhandsError, present } from '../shared/errors.ts'
import { MASTER_LIMITS, type MasterLimits } from '../shared/limits.ts'
import { Meter } from '../shared/meter.ts'
import { EDITION } from '../shared/protocol/editions.ts'
import type { Handlers, Params, Reply, RequestHandler, RequestType } from '../shared/protocol/messages.ts'
import { Plugins } from '../shared/services/plugins.ts'
import type { BreakerOptions, Plugin } from '../shared/services/types.ts'
import type { Signal } from '../shared/signals.ts'
import { sleep, withTimeout } from '../shared/time.ts'
import { Gate } from './access/gate.ts'
import type { Secrets } from './access/secrets.ts'
import { Assets } from './assets/assets.ts'
import { whileLeading } from './coordination/leader.ts'
import { lockRequests } from './coordination/locks.ts'
import { streamRequests } from './coordination/streams.ts'
import { Backlog } from './jobs/backlog.ts'
import { Dispatcher } from './jobs/dispatcher.ts'
import { keepHouse } from './jobs/housekeeping.ts'
import { jobRequests } from './jobs/job-requests.ts'
import { Jobs } from './jobs/jobs.ts'
import type { Batch, Run } from './jobs/run.ts'
import { Log } from './monitoring/log.ts'
import { overviewRequests } from './monitoring/overview.ts'
import { Pools } from './pools/pools.ts'
import type { Instruction } from './scheduler/events.ts'
import type { Backend, Project } from './server/backend.ts'
import { Services } from './services/services.ts'
import { Membership } from './siblings/membership.ts'
import type { Store } from './store/store.ts'
import { VolunteerRecords } from './store/volunteer-records.ts'
import { Roster } from './workers/roster.ts'

export interface EngineOptions {
  project: Project
  embed?: string[]
  limits: Partial<MasterLimits>
  keepJobsMs: number
  plugins?: Plugin[]
  breaker?: BreakerOptions
  /** Default: the store's. */
  locks?: Locks | undefined
}

/** A draining master closes once it has had no work and no reader for this long. */
const QUIET_MS = 250

/** A master without its ports: links come in through `gate`, and a script in this process calls `request`. */
export class Engine implements Backend {
  readonly gate: Gate
  readonly jobs: Jobs
  readonly roster: Roster
  readonly log: Log
  readonly services: Services
  readonly plugins: Plugins
  readonly project: Project
  readonly throughput = new Meter(121)
  /** Where volunteers find this master, once its ports are open. */
  url = ''
  /** Set when volunteers come through an outside PeerServer. */
  signalled: { page: string; via: string; pin: string } | undefined
  /** Where else it listens, and the public address of its tunnel. */
  otherUrls: string[] = []
  tunnelUrl: string | undefined
  readonly joinUrl: (url?: string) => string
  readonly store: Store
  readonly secrets: Secrets
  readonly #keepJobsMs: number
  readonly #closing = new AbortController()
  #readAtMs = 0
  readonly membership: Membership | undefined
  readonly breaker: BreakerOptions
  /** Background loops, which end when the master closes. */
  readonly #background: Promise<void>[] = []
  readonly dispatcher = new Dispatcher((instruction) => this.#carryOut(instruction))
  readonly #backlog = new Backlog(this.dispatcher)
  readonly #pools: Pools
  readonly #volunteers: VolunteerRecords
  readonly #requests: Handlers

  constructor(
    store: Store,
    secrets: Secrets,
    { project, embed, limits, keepJobsMs, plugins, breaker = {}, locks = store }: EngineOptions,
  ) {
    this.plugins = new Plugins(plugins)
    this.#keepJobsMs = keepJobsMs
    this.project = project
    this.joinUrl = (url = this.tunnelUrl ?? this.url) => {
      const { page = url, ...rendezvous } = this.signalled ?? {}
      const fragment = { key: secrets.joinKey, ...(this.signalled && { ...rendezvous, pass: secrets.pass }) }
      return `${page}/#${Object.entries(fragment)
        .map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
        .join('&')}`
    }
    this.breaker = breaker
    this.secrets = secrets
    this.membership = store.shared ? new Membership(this) : undefined
    this.store = store
    this.log = new Log(store, this.membership?.id)
    const assets = new Assets(store)
    this.#volunteers = new VolunteerRecords(store)
    const context = {
      assets,
      dispatcher: this.dispatcher,
      log: this.log,
      backlog: this.#backlog,
      volunteers: this.#volunteers,
    }
    this.jobs = new Jobs(store, context, this.membership)
    this.#pools = new Pools(this.jobs, context)
    const { jobs, log } = this
    const services = new Services(store, assets, log, this.plugins, limits.queuedCalls ?? MASTER_LIMITS.queuedCalls)
    this.services = services
    const roster = new Roster({ dispatcher: this.dispatcher, jobs, log, store, services, breaker })
    this.roster = roster
    const verify = secrets.open ? 'adaptive' : 'none'
    const forJobs = jobRequests(this.jobs, store, verify)
    this.#requests = {
      ...forJobs,
      read: (params, context) =>
        Promise.resolve(present(forJobs.read)(params, context)).finally(() => {
          this.#readAtMs = Date.now()
        }),
      rotate: async ({ evict }) => {
        await secrets.rotateJoinKey(store)
        log.write({
          event: evict ? 'key-revoked' : 'key-rotated',
          level: 'info',
          text: 'The join key has been replaced.',
        })
        if (evict) this.roster.evictAll()
        return { joinUrl: this.joinUrl() }
      },
      ...assets.requests(),
      ...this.#pools.requests(verify),
      ...this.log.requests(),
      ...overviewRequests({
        title: project.title,
        joinUrl: this.joinUrl,
        hasCard: Boolean(embed?.length),
        jobs,
        roster,
        services,
        store,
        log,
        throughput: this.throughput,
        siblings: this.membership?.siblings,
      }),
      ...services.operatorRequests(),
      ...services.callerRequests({ address: 'local' }),
      ...lockRequests(locks),
      ...streamRequests(store, log),
      about: () => ({ joinUrl: this.joinUrl(), edition: EDITION, sharesStore: store.shared }),
    }
    this.gate = new Gate({
      secrets,
      plugins: this.plugins,
      operatorRequests: this.#requests,
      operator: { request: (...request) => this.request(...request) },
      callerRequests: (who) => services.callerRequests(who),
      joinWorker: (...worker) => roster.join(...worker),
      masterUrls: () => this.membership?.urls,
      mostArrivingBytes: limits.arrivingBytes ?? MASTER_LIMITS.arrivingBytes,
    })
  }

  request<T extends RequestType>(type: T, params: Params<T>, signal?: Signal): Promise<Reply<T>> {
    try {
      return Promise.resolve((this.#requests[type] as unknown as RequestHandler<T>)(params, { signal }))
    } catch (error) {
      return Promise.reject(error)
    }
  }

  async metrics(): Promise<string> {
    return (await import('./monitoring/metrics.ts')).renderMetrics(this)
  }

  /** Takes up the jobs that were running when the store was last used. */
  async start(): Promise<void> {
    if ((await this.store.listJobs(1)).length > 0) this.dispatcher.tell({ type: 'MasterRestarted' })
    await Promise.all([this.jobs.resume(), this.services.load()])
    this.lead('housekeeping', (stop) => keepHouse(this.store, this.jobs, this.#keepJobsMs, stop))
  }

  /** Joins the other masters on a shared store, who reach this one at `peerUrl`. */
  async joinSiblings(peerUrl: string): Promise<void> {
    if (!this.membership) return
    await this.membership.join(peerUrl)
    this.#background.push(this.membership.run(this.#closing.signal))
  }

  /** Has exactly one master of the network do `work`, until this one closes. */
  lead(name: string, work: (stop: AbortSignal) => Promise<void>): void {
    this.#background.push(whileLeading(this.membership && this, name, this.#closing.signal, work))
  }

  /** Hands out no more work, and waits up to `ms` for running batches to come in and their results to go out. */
  async drain(ms: number): Promise<void> {
    const untilMs = Date.now() + ms
    this.dispatcher.tell({ type: 'DrainBegan' })
    this.services.router.draining = true
    for (let busyAtMs = 0; Date.now() < untilMs; await sleep(25)) {
      if (this.dispatcher.scheduler.hasLeases || this.#backlog.bytes > 0 || this.services.router.active > 0)
        busyAtMs = Date.now()
      if (Date.now() - Math.max(busyAtMs, this.#readAtMs) > QUIET_MS) break
    }
    await Promise.race([this.gate.flushed(), sleep(untilMs - Date.now(), this.#closing.signal)])
  }

  async close(): Promise<void> {
    this.#closing.abort()
    this.dispatcher.stop()
    // Scripts wait for a master whose jobs will still be there when it is back.
    await this.gate.close(new ManyhandsError(this.store.durable ? 'disconnected' : 'closed', 'The master has closed.'))
    // A database that is away is not waited for: the leases run out by themselves.
    this.#pools.close()
    await withTimeout(5000, Promise.all([this.jobs.flush(), this.#volunteers.close()])).catch(() => {})
    await withTimeout(3000, Promise.all(this.#background)).catch(() => {})
    await this.store.close()
  }

  #carryOut(instruction: Instruction): void {
    switch (instruction.type) {
      case 'Assign':
        this.#inJob(instruction.job, (run) => this.#assign(run, instruction))
        break
      case 'Revoke':
        this.jobs.byKey(instruction.job)?.forgetProgress(instruction.lease)
        this.roster.get(instruction.worker)?.peer.send('revoke', { lease: instruction.lease })
        break
      case 'Unload':
        this.roster.get(instruction.worker)?.peer.send('unload', { job: instruction.job })
        break
      case 'Commit':
        this.throughput.add(instruction.count)
        for (const { worker, count } of instruction.credits) this.roster.get(worker)?.results.add(count)
        this.#inJob(instruction.job, (run) => run.commit(instruction))
        break
      case 'Ban': {
        const { volunteer, job, index } = instruction
        const saved = this.roster.ban(volunteer, this.jobs.byKey(job)?.record.id, index)
        saved.catch((error) => this.jobs.byKey(job)?.halt(error))
        for (const { record } of this.jobs.running) this.#inJob(record.key, (run) => run.recall(volunteer))
        break
      }
      case 'SaveStreak':
        this.#volunteers.saveStreak(instruction.volunteer, instruction.streak)
        break
      case 'Withdrawn':
        this.jobs.byKey(instruction.job)?.withdrawn(instruction)
        break
      case 'Starved':
        this.jobs.byKey(instruction.job)?.workersChanged(instruction.starved)
        break
      case 'FailJob':
        this.#inJob(instruction.job, (run) => run.fail(instruction))
    }
  }

  /** A job whose work cannot be read or saved stops there. The others go on. */
  #inJob(key: number, action: (run: Run) => void | Promise<void>): void {
    const run = this.jobs.byKey(key)
    if (run) action(run)?.catch((error) => run.halt(error))
  }

  #assign(run: Run, assign: Instruction & { type: 'Assign' }): void | Promise<void> {
    const { worker, lease, budgetMs, holdMs } = assign
    const member = this.roster.get(worker)
    if (!member) return
    const isHeld = (): unknown => this.dispatcher.scheduler.leaseOf(worker, lease)
    const send = (batch: Batch): void => {
      if (!isHeld()) return
      member.peer.send('batch', { ...batch, lease, budgetMs, holdMs })
      run.changes.notify()
    }
    member.peer.heartbeat.hurry()
    const batch = run.batchFor(assign, member)
    // Another worker may have answered meanwhile, and the inputs have been deleted.
    const unread = (error: unknown): Promise<void> | undefined => (isHeld() ? Promise.reject(error) : undefined)
    return batch instanceof Promise ? batch.then(send, unread) : send(batch)
  }
}
