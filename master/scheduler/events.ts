/** The scheduler's whole interface: what can happen, and what it can ask for. */
import type { JobPolicy } from '../../shared/protocol/records.ts'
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
}

export interface JobFacts {
  key: number
  policy: JobPolicy
  timeoutMs: number
  /** Code and `shared`, which a worker must fetch before its first batch. */
  assetBytes: number
}

export interface Span {
  start: number
  count: number
}

export type SchedulerEvent =
  | { type: 'WorkerJoined'; worker: WorkerFacts }
  | { type: 'WorkerChanged'; worker: string; slots?: number; rttMs?: number }
  | { type: 'WorkerLeft'; worker: string }
  | { type: 'JobStarted'; job: JobFacts }
  | ({ type: 'InputsAdded'; job: number; bytes: number } & Span)
  | { type: 'JobEnded'; job: number }
  /** `results` answer the first inputs of the lease; the others are handed back. */
  | { type: 'BatchReturned'; worker: string; lease: number; results: Pack; busyMs: number }
  | { type: 'TimePassed' }

/** How many of a commit's results one worker supplied. */
export interface Credit {
  worker: string
  volunteer: string
  count: number
}

export type Instruction =
  | ({ type: 'Assign'; worker: string; lease: number; job: number } & Span)
  | { type: 'Revoke'; worker: string; lease: number }
  | { type: 'Unload'; worker: string; job: number }
  /** These results are final. No index is committed twice. */
  | ({ type: 'Commit'; job: number; results: Uint8Array; failures: number; credits: Credit[] } & Span)
  | { type: 'FailJob'; job: number; index: number; failure: Uint8Array }
