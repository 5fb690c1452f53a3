/** The scheduler's whole interface: what can happen, and what it can ask for. */
import type { JobPolicy } from '../../shared/protocol/records.ts'
import type { SizedSpan, Span } from '../../shared/spans.ts'
import type { Pack } from '../../shared/values/scan.ts'

export interface WorkerFacts {
  id: string
  /** Who stands behind it. Two tabs of one browser are two workers and one volunteer. */
  volunteer: string
  kind: 'browser' | 'node'
  tags: readonly string[]
  /** It holds the token, so its word needs no second. */
  trusted: boolean
  slots: number
  /** Where it connects from. Copies of one input go to different ones. */
  address: string
  edition: number
  gpu?: boolean | undefined
}

export interface JobFacts {
  key: number
  policy: JobPolicy
  timeoutMs: number
  /** Code and `shared`, which a worker must fetch before its first batch. */
  assetBytes: number
  /** Its files, which a worker fetches as it reads them. */
  fileBytes: number
  /** The least that a worker must be of. */
  edition: number
}

export type { SizedSpan, Span }

export type SchedulerEvent =
  | { type: 'WorkerJoined'; worker: WorkerFacts; streak: number }
  | { type: 'WorkerChanged'; worker: string; slots?: number; rttMs?: number; gpu?: boolean }
  /** `vanished`: without a goodbye. */
  | { type: 'WorkerLeft'; worker: string; vanished: boolean }
  | { type: 'VolunteerPardoned'; volunteer: string }
  | { type: 'JobStarted'; job: JobFacts }
  /** With `joins`, a batch may hold these together with the inputs before them. For `round`, see `Piece`. */
  | ({ type: 'InputsAdded'; job: number; bytes: number; joins?: boolean; round?: number } & Span)
  /** Nobody wants their results any more. See withdrawal.ts. */
  | ({ type: 'InputsWithdrawn'; job: number; force: boolean } & Span)
  | { type: 'JobEnded'; job: number }
  /** `results` answer the first inputs of the lease; the others are handed back. */
  | { type: 'BatchReturned'; worker: string; lease: number; results: Pack; busyMs: number }
  | { type: 'CheckpointSaved'; worker: string; lease: number }
  /** A worker has been sent some of a job's files, and its leases have had to wait for them. */
  | { type: 'FilesSent'; worker: string; job: number; bytes: number }
  /** The job has turned out to need what this worker's edition lacks. */
  | { type: 'WorkerOutdated'; worker: string; job: number }
  /** Results have been stored, and so many bytes are still waiting. */
  | { type: 'BacklogShrank'; bytes: number }
  /** `lateMs`: by how much the master's event loop has kept this event waiting. */
  | { type: 'TimePassed'; lateMs?: number }
  /** The master has come back, and its workers have yet to. */
  | { type: 'MasterRestarted' }
  /** From now on, no lease is granted. */
  | { type: 'DrainBegan' }

/** How many of a commit's results one worker supplied, and what they are worth in core time. */
export interface Credit {
  worker: string
  volunteer: string
  count: number
  workMs: number
}

export type Instruction =
  /** The worker may run it for `budgetMs`, and keep its result for `holdMs` to send it with others. */
  | ({ type: 'Assign'; worker: string; lease: number; job: number; budgetMs: number; holdMs: number } & Span)
  | ({ type: 'Withdrawn'; job: number } & Span)
  | { type: 'Revoke'; worker: string; lease: number; job: number }
  | { type: 'Unload'; worker: string; job: number }
  /** No index is committed twice, unless it is added again because its `uncheckedFrom` was banned. */
  | ({
      type: 'Commit'
      job: number
      results: Uint8Array
      failures: number
      credits: Credit[]
      uncheckedFrom?: string
    } & Span)
  /** The volunteer gave a wrong result for this input. Send its workers away, and add its unchecked inputs again. */
  | { type: 'Ban'; volunteer: string; job: number; index: number }
  | { type: 'SaveStreak'; volunteer: string; streak: number }
  /** Results are held up, or no longer are, for want of another volunteer to check them. */
  | { type: 'Starved'; job: number; starved: boolean }
  | { type: 'FailJob'; job: number; index: number; failure: Uint8Array }
