import { ManyhandsError } from '../shared/errors.ts'
import { Meter } from '../shared/meter.ts'
import type { Handlers, Params, Reply, Requester, RequestHandler, RequestType } from '../shared/protocol/messages.ts'
import { Dispatcher } from './dispatcher.ts'
import { Gate } from './gate.ts'
import { jobRequests } from './jobs/job-requests.ts'
import type { JobRun } from './jobs/job-run.ts'
import { Jobs } from './jobs/jobs.ts'
import { Log } from './log.ts'
import { overviewRequests } from './overview.ts'
import { Roster } from './roster.ts'
import type { Instruction } from './scheduler/events.ts'
import type { Secrets } from './secrets.ts'
import type { Store } from './store/store.ts'

/** What the donate page tells a visitor. */
export interface Project {
  title: string
  description: string
}

/** A master without its ports: links come in through `gate`, and a script in this process calls `request`. */
export class Engine implements Requester {
  readonly gate: Gate
  readonly jobs: Jobs
  readonly roster: Roster
  readonly log: Log
  readonly project: Project
  readonly throughput = new Meter(121)
  /** Where volunteers find this master, once its ports are open. */
  url = ''
  readonly joinUrl: () => string
  readonly #store: Store
  readonly #dispatcher = new Dispatcher((instruction) => this.#carryOut(instruction))
  readonly #requests: Handlers

  constructor(store: Store, secrets: Secrets, project: Project) {
    this.project = project
    this.joinUrl = () => `${this.url}/#key=${encodeURIComponent(secrets.joinKey)}`
    this.#store = store
    this.log = new Log(store)
    this.jobs = new Jobs(store, this.#dispatcher, this.log)
    this.roster = new Roster(this.#dispatcher, this.jobs, this.log, store)
    this.#requests = {
      ...jobRequests(this.jobs, store),
      ...this.log.requests(),
      ...overviewRequests(this),
      workers: () => ({ workers: this.roster.list() }),
      about: () => ({ joinUrl: this.joinUrl() }),
    }
    this.gate = new Gate(secrets, this.roster, this.#requests)
  }

  async request<T extends RequestType>(type: T, params: Params<T>, signal?: AbortSignal): Promise<Reply<T>> {
    return (this.#requests[type] as unknown as RequestHandler<T>)(params, { signal })
  }

  async close(): Promise<void> {
    this.#dispatcher.stop()
    // Scripts wait for a master whose jobs will still be there when it is back.
    await this.gate.close(new ManyhandsError(this.#store.durable ? 'disconnected' : 'closed', 'The master has closed.'))
    await this.#store.close()
  }

  #carryOut(instruction: Instruction): void {
    switch (instruction.type) {
      case 'Assign':
        this.#inJob(instruction.job, (run) => this.#assign(run, instruction))
        break
      case 'Revoke':
        for (const run of this.jobs.running) run.forgetProgress(instruction.lease)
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
      case 'FailJob':
        this.#inJob(instruction.job, (run) => run.fail(instruction))
    }
  }

  /** A job whose work cannot be read or saved stops there. The others go on. */
  #inJob(key: number, action: (run: JobRun) => Promise<void>): void {
    const run = this.jobs.byKey(key)
    if (run) action(run).catch((error) => run.halt(error))
  }

  async #assign(run: JobRun, { worker, lease, job, start, count }: Instruction & { type: 'Assign' }): Promise<void> {
    const body = await run.readInputs({ start, count })
    if (!this.#dispatcher.scheduler.leaseOf(worker, lease)) return
    this.roster.get(worker)?.peer.send('batch', { lease, job, task: run.record.task, start, count, body })
    run.changes.notify()
  }
}
