import { ManyhandsError, present } from '../shared/errors.ts'
import { MASTER_LIMITS, type MasterLimits } from '../shared/limits.ts'
import { Meter } from '../shared/meter.ts'
import { EDITION } from '../shared/protocol/editions.ts'
import type { Handlers, Params, Reply, Requester, RequestHandler, RequestType } from '../shared/protocol/messages.ts'
import { Plugins } from '../shared/services/plugins.ts'
import type { BreakerOptions, Plugin } from '../shared/services/types.ts'
import type { Signal } from '../shared/signals.ts'
import { sleep } from '../shared/time.ts'
import { Assets } from './assets/assets.ts'
import { whileLeading } from './coordination/hold.ts'
import { type Locks, lockRequests } from './coordination/locks.ts'
import { streamRequests } from './coordination/streams.ts'
import { Dispatcher } from './dispatcher.ts'
import { Gate } from './gate.ts'
import { keepHouse } from './housekeeping.ts'
import { Backlog } from './jobs/backlog.ts'
import { jobRequests } from './jobs/job-requests.ts'
import { Jobs } from './jobs/jobs.ts'
import type { Batch, Run } from './jobs/run.ts'
import { Log } from './log.ts'
import { Network } from './network/network.ts'
import { within } from './outside.ts'
import { overviewRequests } from './overview.ts'
import { Pools } from './pools/pools.ts'
import { Roster } from './roster.ts'
import type { Instruction } from './scheduler/events.ts'
import type { Secrets } from './secrets.ts'
import { Services } from './services/services.ts'
import type { Store } from './store/store.ts'
import { VolunteerRecords } from './volunteer-records.ts'

/** What the donate page tells a visitor. */
export interface Project {
  title: string
  description: string
}

export interface EngineOptions {
  project: Project
  limits: Partial<MasterLimits>
  keepJobsMs: number
  plugins?: Plugin[]
  breaker?: BreakerOptions
  /** Default: the store's. */
  locks?: Locks | undefined
}

/** How long nothing must be asked of a draining master before its readers are taken to have all there is. */
const LULL_MS = 250

/** A master without its ports: links come in through `gate`, and a script in this process calls `request`. */
export class Engine implements Requester {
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
  readonly joinUrl: () => string
  readonly store: Store
  readonly #keepJobsMs: number
  readonly #closing = new AbortController()
  #readAtMs = 0
  readonly network: Network | undefined
  readonly breaker: BreakerOptions
  /** What runs until the master closes. */
  readonly #chores: Promise<void>[] = []
  readonly dispatcher = new Dispatcher((instruction) => this.#carryOut(instruction))
  readonly #backlog = new Backlog(this.dispatcher)
  readonly #pools: Pools
  readonly #volunteers: VolunteerRecords
  readonly #requests: Handlers

  constructor(
    store: Store,
    secrets: Secrets,
    { project, limits, keepJobsMs, plugins, breaker = {}, locks = store }: EngineOptions,
  ) {
    this.plugins = new Plugins(plugins)
    this.#keepJobsMs = keepJobsMs
    this.project = project
    this.joinUrl = () => {
      const { page = this.url, ...rendezvous } = this.signalled ?? {}
      const fragment = { key: secrets.joinKey, ...(this.signalled && { ...rendezvous, pass: secrets.pass }) }
      return `${page}/#${Object.entries(fragment)
        .map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
        .join('&')}`
    }
    this.breaker = breaker
    this.network = store.shared ? new Network(this, secrets) : undefined
    this.store = store
    this.log = new Log(store, this.network?.id)
    const assets = new Assets(store)
    this.#volunteers = new VolunteerRecords(store)
    const context = {
      assets,
      dispatcher: this.dispatcher,
      log: this.log,
      backlog: this.#backlog,
      volunteers: this.#volunteers,
    }
    this.jobs = new Jobs(store, context, this.network)
    this.#pools = new Pools(this.jobs, context)
    const { jobs, log } = this
    const services = new Services(store, assets, log, this.plugins, limits.queuedCalls ?? MASTER_LIMITS.queuedCalls)
    this.services = services
    this.roster = new Roster({ dispatcher: this.dispatcher, jobs, log, store, services, breaker })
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
      ...overviewRequests(this),
      ...services.operatorRequests(),
      ...services.callerRequests({ address: 'local' }),
      ...lockRequests(locks),
      ...streamRequests(store, log),
      about: () => ({ joinUrl: this.joinUrl(), edition: EDITION, sharesStore: store.shared }),
    }
    this.gate = new Gate(secrets, this, this.#requests, limits.arrivingBytes ?? MASTER_LIMITS.arrivingBytes)
  }

  request<T extends RequestType>(type: T, params: Params<T>, signal?: Signal): Promise<Reply<T>> {
    try {
      return Promise.resolve((this.#requests[type] as unknown as RequestHandler<T>)(params, { signal }))
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /** Takes up the jobs that were running when the store was last used. */
  async start(): Promise<void> {
    if ((await this.store.listJobs(1)).length > 0) this.dispatcher.tell({ type: 'MasterRestarted' })
    await Promise.all([this.jobs.resume(), this.services.load()])
    this.lead('housekeeping', (stop) => keepHouse(this.store, this.jobs, this.#keepJobsMs, stop))
  }

  /** Joins the other masters on a shared store, who reach this one at `peerUrl`. */
  async joinNetwork(peerUrl: string): Promise<void> {
    if (!this.network) return
    await this.network.join(peerUrl)
    this.#chores.push(this.network.run(this.#closing.signal))
  }

  /** Has exactly one master of the network do `work`, until this one closes. */
  lead(name: string, work: (stop: AbortSignal) => Promise<void>): void {
    this.#chores.push(whileLeading(this.network && this, name, this.#closing.signal, work))
  }

  /** Hands out no more work, and waits up to `ms` for running batches to come in and their results to go out. */
  async drain(ms: number): Promise<void> {
    const untilMs = Date.now() + ms
    this.dispatcher.tell({ type: 'DrainBegan' })
    this.services.router.draining = true
    for (let busyAtMs = 0; Date.now() < untilMs; await sleep(25)) {
      if (this.dispatcher.scheduler.hasLeases || this.#backlog.bytes > 0 || this.services.router.active > 0)
        busyAtMs = Date.now()
      if (Date.now() - Math.max(busyAtMs, this.#readAtMs) > LULL_MS) break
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
    await within(5000, Promise.all([this.jobs.flush(), this.#volunteers.close()])).catch(() => {})
    await within(3000, Promise.all(this.#chores)).catch(() => {})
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
    const send = (batch: Batch): void => {
      if (!this.dispatcher.scheduler.leaseOf(worker, lease)) return
      member.peer.send('batch', { ...batch, lease, budgetMs, holdMs })
      run.changes.notify()
    }
    member.peer.heartbeat.hurry()
    const batch = run.batchFor(assign, member)
    return batch instanceof Promise ? batch.then(send) : send(batch)
  }
}
