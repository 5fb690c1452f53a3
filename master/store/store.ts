import type { Locks } from '../../interop/locks/locks.ts'
import type { InputFailure, JobInfo, JobPolicy, LogLine, Stream, TaskSpec } from '../../shared/protocol/records.ts'
import type { SizedSpan, Span } from '../scheduler/events.ts'

/** What a job is. Submitting its id again may change the name, the policy and the timeout, and nothing else. */
export interface JobDefinition {
  id: string
  name: string
  task: TaskSpec
  /** The hash of the code's source map, which stays on the master. */
  map: string
  assetBytes: number
  /** The size of all its files, of which a worker fetches only those that it reads. */
  fileBytes?: number | undefined
  /** The least that a worker must be of. Default: the first. */
  edition?: number | undefined
  /** A chunk of inputs is deleted once one chunk of results covers it. */
  dropsInputs?: boolean | undefined
  policy: JobPolicy
}

/** How far a job has come. */
export interface JobRecord extends JobDefinition {
  /** Never used again, unlike an id. */
  key: number
  state: JobInfo['state']
  /** Inputs stored so far; they are the first ones. */
  fed: number
  total?: number | undefined
  /** Results stored so far, of which `failed` are failures. */
  done: number
  failed: number
  /** Results that were taken back because their volunteer was caught lying. */
  recalled: number
  /** `encoded` is the whole failure as base64, if what the task threw had fields. */
  error?: (InputFailure & { encoded?: string | undefined }) | undefined
  createdAt: number
  endedAt?: number | undefined
  /** Rises with every change, so that the later of two copies can be told. */
  revision: number
  /** Inputs that masters have claimed, in a shared store. */
  claimed: number
}

export type Ending = Pick<JobRecord, 'state' | 'error' | 'endedAt'>

export interface MasterRecord {
  id: string
  /** Where volunteers and scripts reach it, and where other masters do. */
  url: string
  peerUrl: string
  slots: number
}

export interface StreamEntry {
  seq: number
  topic: string
  body: Uint8Array
}

/** Consecutive inputs or results, as one pack. */
export interface Chunk extends Span {
  body: Uint8Array
}

export interface ResultChunk extends Chunk {
  /** Rises in the order in which a job's results were stored. */
  seq: number
}

export interface NewResults {
  /**
   * In order, with their bodies end to end in `body`. `uncheckedFrom` is the volunteer on whose word alone one was
   * accepted, in a job that verifies.
   */
  chunks: (SizedSpan & { uncheckedFrom?: string | undefined })[]
  body: Uint8Array
  failures: number
  credits: [volunteer: string, results: number, workMs: number][]
  /** As in the job's definition. */
  dropsInputs?: boolean | undefined
  /** In a shared store, the master that claimed their inputs. */
  master?: string | undefined
}

export interface Checkpoint {
  index: number
  /** The volunteer that made it, unless that was a trusted worker. */
  author?: string | undefined
  body: Uint8Array
}

/** A service that runs in volunteers' sandboxes. */
export interface Deployment {
  /** New each time the service is deployed. */
  key: number
  name: string
  methods: string[]
  /** The hash of its code. */
  code: string
  /** The hash of the manifest of its files. */
  files?: string | undefined
  /** The least that a worker must be of. */
  edition: number
}

export interface VolunteerRecord {
  id: string
  name: string
  /** Its accepted results, and what they are worth in core time. */
  credit: number
  workMs: number
  /** Its run of confirmed batches. */
  streak: number
  banned: boolean
}

/** The part of the store that holds code, `shared` values and files. */
export interface AssetStore {
  /** Keeps those of `hashes` that it has for `LIMITS.reservationMs`, owned or not, and returns the others. */
  reserveAssets(hashes: string[]): Promise<string[]>
  /** Stores assets that have no owner yet, and reserves them. */
  addAssets(assets: Map<string, Uint8Array>): Promise<void>
  readAsset(hash: string): Promise<Uint8Array | undefined>
  /** Deletes the assets that have no owner, and whose reservation has run out by `atMs`. */
  sweepAssets(atMs: number): Promise<void>
}

/** The part of the store that holds jobs. */
export interface JobStore extends AssetStore {
  /** The job owns `assets`, and the reserved ones in `uploaded`. Returns nothing if the id is taken. */
  createJob(
    definition: JobDefinition,
    total: number | undefined,
    assets: Map<string, Uint8Array>,
    uploaded?: string[],
  ): Promise<JobRecord | undefined>
  resumeJob(key: number, definition: JobDefinition): Promise<JobRecord | undefined>
  /** Only a running job ends, and only a complete one is done. `first` tells whether this call ended it. */
  endJob(key: number, ending: Ending): Promise<{ first: boolean; record: JobRecord | undefined }>
  deleteJob(key: number): Promise<void>
  findJob(id: string): Promise<JobRecord | undefined>
  /** Every running job, and up to `ended` of the latest others, oldest first. */
  listJobs(ended: number): Promise<JobRecord[]>
  jobsEndedBefore(atMs: number): Promise<string[]>

  /** Appends inputs. With `last`, they fix the job's total. Returns nothing if others have come first. */
  addInputs(key: number, chunk: Chunk, last: boolean): Promise<JobRecord | undefined>
  /** The chunk that holds input `index`. */
  readInputs(key: number, index: number): Promise<Chunk | undefined>
  /** Where the stored inputs lie, and where the stored results lie, each in order. */
  layout(key: number): Promise<{ inputs: SizedSpan[]; results: Span[] }>

  /** In a shared store, gives `master` some inputs that no live master has. */
  claim(key: number, master: string, wanted: number): Promise<SizedSpan[]>
  releaseClaims(key: number, master: string): Promise<void>

  /**
   * It stores and returns nothing if their master has lost its claim. Unlike other writes, it keeps no order with any
   * that are under way, so that it need not wait for them.
   */
  addResults(key: number, results: NewResults): Promise<JobRecord | undefined>
  /** The chunk that holds result `index`, and those that follow it without a gap, up to about `maxBytes`. */
  resultsFrom(key: number, index: number, maxBytes: number): Promise<ResultChunk[]>
  /** The chunks stored after `seq`, up to about `maxBytes`. Unless the job has `ended`, none that a commit under way may precede. */
  resultsAfter(key: number, seq: number, maxBytes: number, ended?: boolean): Promise<ResultChunk[]>

  /** Removes a job's results that rest on one volunteer's word, and returns where they were. */
  recallResults(key: number, volunteer: string): Promise<{ spans: Span[]; record: JobRecord | undefined }>

  /** Replaces any checkpoints within `lease`. A result removes its input's checkpoint. */
  saveCheckpoint(key: number, lease: Span, checkpoint: Checkpoint): Promise<void>
  /** The first checkpoint within `span`. Unlike other reads, it comes after every write before it. */
  readCheckpoint(key: number, span: Span): Promise<Checkpoint | undefined>
}

/**
 * Everything that a master must not lose. Writes are applied in the order of the calls, each whole or not at all,
 * and are durable when they resolve. Any method may reject with a `store` error.
 */
export interface Store extends JobStore, Locks {
  /** Whether what it holds outlives `close`. */
  readonly durable: boolean
  /** Whether other masters use it too. */
  readonly shared: boolean

  /** The value kept under `name`; `initial` if there was none, which is then kept. */
  setting(name: string, initial: string): Promise<string>

  saveSetting(name: string, value: string): Promise<void>

  /** Adds a volunteer, or gives a known one its new name. */
  saveVolunteer(id: string, name: string): Promise<void>
  addCredits(credits: NewResults['credits']): Promise<void>
  saveStreak(id: string, streak: number): Promise<void>
  /** Either way, the volunteer starts again with no credit and no streak. */
  setBanned(id: string, banned: boolean): Promise<void>
  /** The latest to be banned. */
  bannedVolunteers(count: number): Promise<VolunteerRecord[]>
  /** Forgets those past `LIMITS.volunteers` that have least to remember. */
  trimVolunteers(): Promise<void>
  findVolunteer(id: string): Promise<VolunteerRecord | undefined>
  /** Those who have done the most work, most first. */
  topVolunteers(count: number): Promise<VolunteerRecord[]>

  /** Replaces any of the same name. It owns the reserved assets in `uploaded`. */
  saveDeployment(deployment: Omit<Deployment, 'key'>, body: Uint8Array, uploaded?: string[]): Promise<void>
  /** Returns whether there was one. */
  deleteDeployment(name: string): Promise<boolean>
  listDeployments(): Promise<Deployment[]>
  readDeployment(key: number): Promise<Uint8Array | undefined>

  /** Appends a line, and forgets the oldest past `LIMITS.logLines`. */
  addLog(line: LogLine): Promise<void>
  /** The cursor that the `last` so many lines come after. */
  logCursor(last: number, job?: string): Promise<number>
  readLogs(after: number, limit: number, job?: string): Promise<{ lines: LogLine[]; cursor: number }>

  /** Appends an entry, and forgets the oldest past `LIMITS.logLines`. */
  addEntry(stream: Stream, topic: string, body: Uint8Array): Promise<void>
  /** The number of the last entry. It comes after every write before it. */
  streamEnd(stream: Stream): Promise<number>
  readEntries(stream: Stream, after: number, topic?: string): Promise<StreamEntry[]>

  /** Extends a master's lease, or with 0 ends it. Returns the other masters that have one. */
  renewMaster(master: MasterRecord, leaseMs: number): Promise<MasterRecord[]>
}
