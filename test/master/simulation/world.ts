import { ok } from 'node:assert'
import { Scheduler } from '../../../master/scheduler/scheduler.ts'
import { unanswered } from '../../../shared/spans.ts'
import { decodePack, decodeValue } from '../../../shared/values/reader.ts'
import { Clock } from './clock.ts'
import { Host } from './host.ts'
import { checkBoard, checkResult } from './invariants.ts'
import { SlowStore } from './slow-store.ts'

/** The real scheduler, among simulated workers, links and a store. */
export class World {
  hosts = new Map()
  jobs = []
  /** Whether messages are still being delayed and repeated. */
  faulty = false
  /** Inputs that workers have run, copies included. */
  computed = 0
  events = 0
  /** What the store knows of volunteers. */
  streaks = new Map()
  banned = new Set()
  /** Undoes the commits that have not reached the disk. */
  #unflushed = []
  #Scheduler
  #checks

  constructor(seed, { SchedulerClass = Scheduler, checks = true, storeBytesPerMs = 50_000 } = {}) {
    this.clock = new Clock(seed)
    this.#Scheduler = SchedulerClass
    this.#checks = checks
    this.scheduler = new SchedulerClass(this.clock.random)
    this.store = new SlowStore(this, storeBytesPerMs)
    let tickedAtMs = 0
    const tick = () => {
      this.#unflushed = []
      this.store.write(50)
      for (const job of this.jobs) if (!job.ended && job.results.size === job.total) this.#end(job)
      if (this.clock.nowMs - tickedAtMs >= (this.scheduler.tickMs ?? 0)) {
        tickedAtMs = this.clock.nowMs
        this.tell({ type: 'TimePassed' })
      }
      this.clock.after(50, tick)
    }
    this.clock.after(50, tick)
  }

  addHost(traits) {
    const host = new Host(this, { id: `w${this.hosts.size}`, ...traits })
    this.hosts.set(host.id, host)
    this.join(host)
    return host
  }

  addJob({ policy, chunk = 1e9, ...traits }) {
    const job = {
      key: this.jobs.length,
      policy: { verify: 'none', retries: 0, onError: 'collect', priority: 0, where: {}, ...policy },
      answer: (index) => index * index,
      costMs: () => 10,
      throws: () => false,
      killsTabs: () => false,
      timeoutMs: 5000,
      fed: 0,
      results: new Map(),
      ...traits,
    }
    this.jobs.push(job)
    this.#start(job)
    const feed = () => {
      const span = { start: job.fed, count: Math.min(chunk, job.total - job.fed) }
      job.fed += span.count
      this.tell({ type: 'InputsAdded', job: job.key, ...span, bytes: span.count })
      if (job.fed < job.total) this.clock.after(this.clock.between(0, 300), feed)
    }
    feed()
    return job
  }

  join(host) {
    if (host.link || this.banned.has(host.volunteer)) return
    const { id, volunteer, kind, tags, trusted, slots, address } = host
    host.link = {}
    this.tell({
      type: 'WorkerJoined',
      worker: { id, volunteer, kind, tags, trusted, slots, address },
      streak: this.streaks.get(volunteer) ?? 0,
    })
    this.tell({ type: 'WorkerChanged', worker: id, rttMs: 2 * host.delayMs })
  }

  /** The host comes back later. The master may take seconds to notice one that vanished. */
  leave(host, vanished) {
    if (!host.link) return
    const { clock, scheduler } = this
    host.disconnect()
    host.leaving = true
    clock.after(vanished ? clock.between(0, 8000) : 0, () => {
      host.leaving = false
      if (this.scheduler === scheduler) this.tell({ type: 'WorkerLeft', worker: host.id, vanished })
      clock.after(clock.between(0, 5000), () => host.leaving || this.join(host))
    })
  }

  /** kill -9, and a new master on the same store. */
  restart() {
    for (const undo of this.#unflushed.splice(0)) undo()
    this.store.waitingBytes = 0
    this.scheduler = new this.#Scheduler(this.clock.random)
    for (const host of this.hosts.values()) {
      host.disconnect()
      this.clock.after(this.clock.between(0, 5000), () => host.leaving || this.join(host))
    }
    this.tell({ type: 'MasterRestarted' })
    for (const job of this.jobs.filter(({ ended }) => !ended)) this.#start(job)
  }

  /** Runs until every job has ended, which must be within `ms`. */
  finish(ms) {
    const untilMs = this.clock.nowMs + ms
    while (this.jobs.some(({ ended }) => !ended)) {
      ok(
        this.clock.nowMs < untilMs,
        `jobs did not finish: ${this.jobs.map(({ results, total }) => `${results.size}/${total}`)}`,
      )
      this.clock.step()
    }
  }

  tell(event) {
    this.events++
    const later = []
    const instructions = this.scheduler.handle(event, this.clock.nowMs)
    // Any other event commits only votes that were held in memory already.
    if (event.type === 'BatchReturned' && instructions.some(({ type }) => type === 'Commit')) this.store.checkBound()
    for (const instruction of instructions) this.#carryOut(instruction, later)
    if (this.#checks) checkBoard(this)
    for (const action of later) action()
  }

  #start(job) {
    const { key, policy, timeoutMs, fed, results } = job
    const checks = this.#checks
    this.#checks = false
    this.tell({ type: 'JobStarted', job: { key, policy, timeoutMs, assetBytes: 0 } })
    const stored = [...results.keys()].sort((a, b) => a - b).map((start) => ({ start, count: 1 }))
    for (const span of unanswered([{ start: 0, count: fed, bytes: fed }], stored))
      this.tell({ type: 'InputsAdded', job: key, ...span })
    this.#checks = checks
  }

  #end(job) {
    job.ended = true
    job.endMs = job.lastCommitMs
    this.tell({ type: 'JobEnded', job: job.key })
  }

  #carryOut(instruction, later) {
    const { type, worker, volunteer } = instruction
    const host = this.hosts.get(worker)
    const job = this.jobs[instruction.job]
    if (type === 'Assign' || type === 'Revoke') {
      if (type === 'Assign') this.store.checkRoom()
      if (type === 'Assign') job.onAssign?.(instruction)
      host.carry(() => host.receive(instruction))
    } else if (type === 'Commit') {
      this.store.take(instruction.results)
      for (const [i, value] of decodePack(instruction.results).entries()) {
        checkResult(this, job, instruction.start + i, value, instruction)
        job.results.set(instruction.start + i, {
          value: job.discards ? undefined : value,
          uncheckedFrom: instruction.uncheckedFrom,
        })
        this.#unflushed.push(() => job.results.delete(instruction.start + i))
      }
      job.lastCommitMs = this.clock.nowMs
    } else if (type === 'FailJob') {
      checkResult(this, job, instruction.index, decodeValue(instruction.failure), {})
      job.ended = true
    } else if (type === 'SaveStreak') {
      this.streaks.set(volunteer, instruction.streak)
    } else if (type === 'Ban') {
      later.push(() => this.#ban(volunteer))
    }
  }

  #ban(volunteer) {
    this.banned.add(volunteer)
    for (const host of this.hosts.values()) {
      if (host.volunteer !== volunteer) continue
      ok(['liar', 'turncoat'].includes(host.nature), `${host.nature} ${host.id} is banned`)
      host.disconnect()
      this.tell({ type: 'WorkerLeft', worker: host.id, vanished: false })
    }
    for (const job of this.jobs.filter(({ ended }) => !ended)) {
      for (const [start, { uncheckedFrom }] of [...job.results]) {
        if (uncheckedFrom !== volunteer) continue
        job.results.delete(start)
        this.tell({ type: 'InputsAdded', job: job.key, start, count: 1, bytes: 1 })
      }
    }
  }
}
