import { isDeepStrictEqual } from 'node:util'
import { LRUCache } from 'lru-cache'
import { randomHex } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Params } from '../../shared/protocol/messages.ts'
import type { InputFailure, JobInfo, JobPolicy, LogLine } from '../../shared/protocol/records.ts'
import { type StoredFiles, sha256 } from '../assets/assets.ts'
import type { JobDefinition, JobRecord, Store } from '../store/store.ts'
import { type Claimant, ClaimedInputs } from './claimed-inputs.ts'
import { InputReader } from './input-reader.ts'
import { conflict } from './intake.ts'
import { type JobContext, JobRun } from './job-run.ts'
import { OwnInputs } from './own-inputs.ts'
import type { Run, RunContext } from './run.ts'

/** How many ended jobs a listing shows. */
const LISTED = 1000

/** Every job of a master, by id. Running ones live here; ended ones are fetched from the store when asked for. */
export class Jobs {
  readonly #context: JobContext
  /** Other masters can then change any job, so one that has ended is read from the store again. */
  readonly #sharesStore: boolean
  readonly #running = new Map<string, JobRun>()
  readonly #pools = new Map<string, Run>()
  readonly #byKey = new Map<number, Run>()
  /** Kept a while for their last console lines, and for why they halted. */
  readonly #ended = new LRUCache<string, JobRun>({ max: 64 })
  /** Submissions and deletions of one id take turns. */
  readonly #turns = new Map<string, Promise<unknown>>()

  /** `claimant` is given on a shared store. */
  constructor(store: Store, context: RunContext, claimant?: Claimant) {
    const { dispatcher } = context
    this.#sharesStore = claimant !== undefined
    const onEnd = (run: JobRun): void => {
      this.#running.delete(run.record.id)
      this.#byKey.delete(run.record.key)
      this.#ended.set(run.record.id, run)
    }
    this.#context = {
      ...context,
      store,
      inputs: new InputReader(store),
      openSource: (job) =>
        claimant ? new ClaimedInputs(job, store, dispatcher, claimant) : new OwnInputs(job, store, dispatcher),
      onEnd,
    }
  }

  /** Pools too. */
  get running(): Iterable<Run> {
    return this.#byKey.values()
  }

  pool(id: string): Run | undefined {
    return this.#pools.get(id)
  }

  /** Lists a pool among the jobs. Returns the way to take it off the list. */
  addPool(pool: Run): () => void {
    const { id, key } = pool.record
    this.#checkRoom()
    this.#pools.set(id, pool)
    this.#byKey.set(key, pool)
    return () => {
      if (this.#pools.get(id) === pool) this.#pools.delete(id)
      this.#byKey.delete(key)
    }
  }

  /** Resolves once every result so far is in the store. */
  async flush(): Promise<void> {
    await Promise.all(Array.from(this.#running.values(), (run) => run.flush()))
  }

  byKey(key: number): Run | undefined {
    return this.#byKey.get(key)
  }

  /** Takes up the jobs that were running when the store was last used. */
  async resume(): Promise<void> {
    for (const record of await this.#context.store.listJobs(0)) await this.#start(record, !this.#sharesStore)
  }

  /** Takes in what other masters have done to the jobs on a shared store. */
  async catchUp(): Promise<void> {
    const stored = new Map((await this.#context.store.listJobs(0)).map((record) => [record.key, record]))
    for (const run of [...this.#running.values()]) {
      const record = stored.get(run.record.key)
      await (record ? run.adopt(record) : run.refresh())
    }
    for (const { id } of stored.values()) if (!this.#running.has(id) && !this.#turns.has(id)) await this.#find(id)
  }

  /** A console line from a task that ran under another master. */
  hear(line: LogLine): void {
    const run = this.#inMemory(line.job ?? '')
    if (run?.log.add(line)) run.touch()
  }

  async get(id: string): Promise<JobRun> {
    const run = await this.#find(id)
    if (this.#pools.has(id)) throw new ManyhandsError('not-found', `"${id}" is a pool, which keeps no results.`)
    if (!run)
      throw new ManyhandsError('not-found', `There is no job "${id}". It may have been deleted, or have expired.`)
    return run
  }

  recentErrors({ id, error }: JobInfo): InputFailure[] {
    return error ? [error] : ((this.#pools.get(id) ?? this.#inMemory(id))?.failures.first ?? [])
  }

  async list(ended: number = LISTED): Promise<JobInfo[]> {
    const records = await this.#context.store.listJobs(ended)
    const runs = [
      ...records.map((record) => this.#current(record) ?? new JobRun(record, this.#context)),
      ...this.#pools.values(),
    ]
    return runs.map((run) => run.info())
  }

  /** `verify` is for a submission that does not say. */
  submit(submission: Params<'submit'>, verify: JobPolicy['verify']): Promise<void> {
    const attempt = async (): Promise<void> => {
      const { store } = this.#context
      const files = await this.#context.assets.admit(submission.files)
      const { definition, assets } = define(submission, files, verify)
      const existing = await this.#find(definition.id)
      if (existing) checkSame(existing.record, definition, submission)
      // Results that were accepted without a check cannot be given one afterwards.
      if (
        existing &&
        submission.policy.verify &&
        !isDeepStrictEqual(submission.policy.verify, existing.record.policy.verify)
      ) {
        throw conflict(definition.id, 'a different `verify`')
      }
      if (existing?.live || existing?.record.state === 'done') return
      this.#checkRoom()
      const stored = existing && (await store.findJob(definition.id))
      const task = { ...definition.task, seed: stored?.task.seed ?? '' }
      const record = await (stored
        ? store.resumeJob(stored.key, {
            ...definition,
            task,
            dropsInputs: stored.dropsInputs,
            policy: { ...definition.policy, verify: stored.policy.verify },
          })
        : store.createJob(definition, submission.total, assets, files.hashes))
      for (const [hash, asset] of assets) this.#context.assets.remember(hash, asset)
      // Without a record, another master has just made or deleted the job.
      return record ? this.#start(record, true) : attempt()
    }
    return this.#inTurn(submission.job, attempt)
  }

  /** With `endedBefore`, a job that has since been resumed is left alone. */
  delete(id: string, endedBefore?: number): Promise<void> {
    return this.#inTurn(id, async () => {
      const run = await this.get(id)
      if (endedBefore !== undefined && (run.record.endedAt ?? endedBefore) >= endedBefore) return
      await run.end('cancelled')
      await this.#context.store.deleteJob(run.record.key)
      this.#ended.delete(id)
    })
  }

  #checkRoom(): void {
    if (this.#byKey.size < LIMITS.unfinishedJobs) return
    const message = `The master already has ${LIMITS.unfinishedJobs} unfinished jobs. Put many inputs in one map(), or use a pool.`
    throw new ManyhandsError('limit-exceeded', message)
  }

  #inMemory(id: string): JobRun | undefined {
    return this.#running.get(id) ?? this.#ended.get(id)
  }

  /** The run in memory, unless another master has since changed a job that had ended. */
  #current({ id, key, revision }: JobRecord): JobRun | undefined {
    const run = this.#inMemory(id)
    return run?.record.key === key && (run.live || run.record.revision >= revision || !this.#sharesStore)
      ? run
      : undefined
  }

  async #find(id: string): Promise<JobRun | undefined> {
    const { store } = this.#context
    const known = this.#sharesStore ? this.#running.get(id) : this.#inMemory(id)
    const record = known ? undefined : await store.findJob(id)
    if (!record) return known ?? this.#running.get(id)
    // It may have started while the store was being asked.
    const run = this.#current(record)
    if (!this.#sharesStore || record.state !== 'running' || (run && !run.halted))
      return run ?? new JobRun(record, this.#context)
    await this.#start(record, false)
    return this.#inMemory(id)
  }

  async #start(record: JobRecord, announce: boolean): Promise<void> {
    const earlier = this.#running.get(record.id)
    if (earlier?.record.key === record.key) return announce ? earlier.announce() : undefined
    void earlier?.adopt(undefined)
    const run = new JobRun(record, this.#context)
    this.#ended.delete(record.id)
    this.#running.set(record.id, run)
    this.#byKey.set(record.key, run)
    // A liar may have been banned while this job was not running, or just before the master died.
    const banned =
      record.policy.verify === 'adaptive' && record.done > 0
        ? await this.#context.store.bannedVolunteers(LIMITS.volunteers)
        : []
    await run
      .start(
        banned.map(({ id }) => id),
        announce,
      )
      .catch((error) => run.halt(error))
  }

  #inTurn(id: string, action: () => Promise<void>): Promise<void> {
    const done = (this.#turns.get(id) ?? Promise.resolve()).then(action)
    const turn: Promise<unknown> = done
      .catch(() => {})
      .then(() => this.#turns.get(id) === turn && this.#turns.delete(id))
    this.#turns.set(id, turn)
    return done
  }
}

export function define(
  submission: Params<'submit'>,
  files: StoredFiles,
  verify: JobPolicy['verify'],
): { definition: JobDefinition; assets: Map<string, Uint8Array> } {
  const {
    job: id,
    name,
    seed = randomHex(8),
    timeoutMs,
    range,
    total,
    code,
    map,
    edition,
    dropsInputs,
    body,
  } = submission
  if (range && total === undefined) {
    throw new ManyhandsError('protocol', 'Malformed submission.')
  }
  const policy = { ...submission.policy, verify: submission.policy.verify ?? verify }
  const assets = new Map<string, Uint8Array>()
  const keep = (asset: Uint8Array): string => {
    const hash = sha256(asset)
    assets.set(hash, asset)
    return hash
  }
  const shared = body.length > 0 ? keep(body) : undefined
  const task = {
    code: keep(code),
    shared,
    files: files.manifest,
    seed,
    timeoutMs,
    range,
    gpu: policy.where.gpu || undefined,
  }
  const sizes = { assetBytes: code.length + body.length, fileBytes: files.bytes }
  return {
    definition: { id, name, task, map: keep(map), ...sizes, edition, dropsInputs, policy },
    assets,
  }
}

function checkSame(record: JobRecord, { id, task }: JobDefinition, { seed, total }: Params<'submit'>): void {
  if (task.code !== record.task.code) throw conflict(id, 'a different task')
  if (task.shared !== record.task.shared) throw conflict(id, 'a different `shared` value')
  if (task.files !== record.task.files) throw conflict(id, 'different files')
  if (seed !== undefined && seed !== record.task.seed) throw conflict(id, 'a different seed')
  if (!isDeepStrictEqual(task.range, record.task.range)) throw conflict(id, 'different inputs')
  if (total !== undefined && total !== (record.total ?? Math.max(total, record.fed))) {
    throw conflict(id, 'a different number of inputs')
  }
}
