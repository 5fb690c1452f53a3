/**
 * Everything that peers can say to each other. A field named `body` travels as raw bytes after the others.
 *
 * Types and fields are known on the wire by their places here, so a new one goes at the end of its list.
 */

import * as v from 'valibot'
import { LIMITS } from '../limits.ts'
import type { Signal } from '../signals.ts'
import * as r from './records.ts'

export const PROTOCOL_VERSION = 1

const none = v.object({})
const job = v.object({ job: r.jobId })
const batchCount = v.pipe(r.whole, v.maxValue(LIMITS.batchInputs))

const lock = { name: r.topic, holder: r.secret }
const lease = v.object({ ...lock, leaseMs: v.pipe(r.whole, v.maxValue(3_600_000)) })
/** Leaves out what other masters have. */
const own = v.optional(v.boolean())

/** See editions.ts. */
const edition = v.optional(r.whole)
/** The manifest of a task's files, whose blocks have been uploaded, and the least edition that can run the task. */
const taskNeeds = { files: v.optional(r.bytes), edition }
const hashes = v.pipe(v.array(r.hash), v.maxLength(LIMITS.blocks))

const callFields = { name: v.string(), requestId: v.string(), meta: v.optional(r.meta), body: r.bytes }
/** With `threw`, the body is the handler's error, as `[name, message, fields]`. */
const answerFields = { meta: v.optional(r.meta), threw: v.optional(v.boolean()), body: r.bytes }

const submission = v.object({
  job: r.jobId,
  name: r.name,
  policy: v.partial(r.jobPolicy, ['verify']),
  seed: v.optional(v.string()),
  timeoutMs: r.amount,
  range: v.optional(r.rangeBounds),
  total: v.optional(r.whole),
  code: r.bytes,
  map: r.bytes,
  ...taskNeeds,
  /** Nobody will submit its inputs again, so the store need not keep one that has its result. */
  dropsInputs: v.optional(v.boolean()),
  /** `shared`, if there is one. */
  body: r.bytes,
})
const span = v.object({ start: r.whole, count: r.whole })
/** A pool as one master knows it. A script that is told `not-found` opens it again, and sends what is unanswered. */
const session = { session: v.string() }
/** The master's slots, and how many of a pool's inputs would keep them busy for a while. */
const capacity = { slots: r.whole, reserve: r.whole }

/** Messages that get no answer. */
export const NOTICES = {
  // Either way.
  /** With `relaxed`, from a master, the link is idle, and neither end need hear from the other as often. */
  ping: v.object({ n: r.whole, relaxed: v.optional(v.boolean()) }),
  pong: v.object({ n: r.whole }),
  /** The request with this message's id is no longer wanted. */
  abort: r.errorRecord,
  /** The request with this message's id failed. */
  error: r.errorRecord,
  bye: r.errorRecord,

  // Master to worker or script.
  /** The masters of this network, and which to try first next time. */
  masters: v.object({ urls: v.array(v.string()), prefer: v.optional(v.string()) }),

  // Master to worker.
  batch: v.object({
    lease: r.whole,
    job: r.whole,
    task: r.taskSpec,
    start: r.whole,
    count: batchCount,
    /** The last `bytes` of `body` are a checkpoint of the input at `index`. */
    resumed: v.optional(v.object({ index: r.whole, bytes: r.whole })),
    /** How long it may run before the rest is handed back, and how long its result may wait to go out with others. */
    budgetMs: v.optional(r.amount),
    holdMs: v.optional(r.amount),
    /** For a round of a pool, what stands in for the task's own. The first `sharedBytes` of `body` may be that `shared`. */
    round: v.optional(v.object({ seed: v.string(), shared: v.optional(r.hash), sharedBytes: r.whole })),
    body: r.bytes,
  }),
  revoke: v.object({ lease: r.whole }),
  /** The job has ended, so its sandboxes can go. */
  unload: v.object({ job: r.whole }),

  // Worker to master.
  /** Results for the first `count` inputs of a batch. The rest are handed back. */
  result: v.object({ lease: r.whole, count: batchCount, busyMs: r.amount, body: r.bytes }),
  progress: v.object({ lease: r.whole, fraction: v.pipe(r.amount, v.maxValue(1)) }),
  log: v.object({ lease: r.whole, index: r.whole, level: r.logLevel, text: r.text }),
  checkpoint: v.object({
    lease: r.whole,
    index: r.whole,
    body: v.pipe(
      r.bytes,
      v.check(({ length }) => length <= LIMITS.checkpointBytes),
    ),
  }),
  /** A line for the log, from a node or a service. */
  say: v.object({ level: r.logLevel, service: v.optional(r.serviceName), text: r.text }),
  change: v.object({ slots: r.slots, name: r.name, gpu: v.optional(v.boolean()) }),
}

/** Messages that are answered by a `reply` or an `error` with the same id. */
export const REQUESTS = {
  /** The first message on every link. Every version must keep its code, its first field, and `bye`, to refuse by. */
  hello: {
    params: v.object({
      protocol: r.whole,
      key: v.optional(r.secret),
      token: v.optional(r.secret),
      worker: v.optional(r.workerOffer),
      edition,
    }),
    reply: v.object({ id: v.string(), masters: v.optional(v.array(v.string())), edition }),
  },

  // Master to worker.
  invoke: {
    params: v.object({
      ...callFields,
      timeoutMs: r.amount,
      deployment: v.optional(v.object({ key: r.whole, code: r.hash, files: v.optional(r.hash) })),
    }),
    reply: v.object(answerFields),
  },

  // Worker to master.
  /** Replaces all the services that the node offers. */
  offer: { params: v.object({ services: v.pipe(v.array(r.serviceOffer), v.maxLength(LIMITS.services)) }), reply: none },
  /** Code, `shared`, a manifest or a block of a file. Without `job`, it is a deployed service's. */
  asset: {
    params: v.object({
      job: v.optional(r.whole),
      hash: r.hash,
      /** It may be compressed, if that pays. */
      gzip: v.optional(v.boolean()),
      /** One that takes more than this is not sent, and the answer says that it is `withheld`. */
      mostBytes: v.optional(r.whole),
    }),
    reply: v.object({ gzip: v.optional(v.boolean()), withheld: v.optional(v.boolean()), body: r.bytes }),
  },

  /** What the donate page shows. It should not be asked again before `againMs`. */
  standing: {
    params: none,
    reply: v.object({
      credit: r.whole,
      leaders: v.array(v.object({ name: r.name, credit: r.whole, you: v.boolean(), workMs: v.optional(r.amount) })),
      job: v.optional(v.pick(r.jobInfo, ['name', 'done', 'total'])),
      workers: r.whole,
      againMs: r.amount,
      /** What the `credit`, a count of results, is worth in core time. */
      workMs: v.optional(r.amount),
    }),
  },

  // Script to master.
  submit: {
    params: submission,
    reply: none,
  },
  /** Adds inputs, or checks them against those already stored. `last` says that no more follow. */
  feed: {
    params: v.object({
      ...job.entries,
      start: r.whole,
      count: v.pipe(r.whole, v.maxValue(LIMITS.chunkInputs)),
      last: v.boolean(),
      body: r.bytes,
    }),
    reply: none,
  },
  /** Answered once the job has room for inputs past the `fed` that the sender has given it. */
  demand: { params: v.object({ ...job.entries, fed: r.whole }), reply: v.object({ count: r.whole }) },
  /** Answered once there are results past `cursor`, or with no spans once there never will be. */
  read: {
    params: v.object({ ...job.entries, order: v.picklist(['input', 'arrival']), cursor: r.whole }),
    reply: v.object({ spans: v.array(span), cursor: r.whole, body: r.bytes }),
  },
  /** Answered once the job differs from `version`, with the console lines from `logCursor` on. */
  watch: {
    params: v.object({ ...job.entries, version: v.optional(r.amount), logCursor: r.whole }),
    reply: v.object({
      info: r.jobInfo,
      version: r.amount,
      logs: v.array(r.logLine),
      logCursor: r.whole,
      /** The failure that ended the job, encoded, if it holds more than `info` does. */
      failure: v.optional(r.bytes),
    }),
  },
  call: {
    params: v.object({ ...callFields, policy: v.optional(r.callPolicy), oneWay: v.optional(v.boolean()) }),
    reply: v.object({ ...answerFields, node: v.optional(v.object({ id: v.string(), name: v.string() })) }),
  },
  /** Answered once any service differs from `version`. */
  services: {
    params: v.object({ name: v.optional(v.string()), version: v.optional(r.amount), own }),
    reply: v.object({ version: r.amount, services: v.array(r.serviceInfo) }),
  },
  deploy: {
    params: v.object({ name: r.serviceName, methods: r.methodNames, ...taskNeeds, body: r.bytes }),
    reply: none,
  },
  undeploy: { params: v.object({ name: v.string() }), reply: none },
  /** From another master: a call for one of this master's nodes. */
  relay: { params: v.object({ ...callFields, node: v.string(), timeoutMs: r.amount }), reply: v.object(answerFields) },
  /** Without a fencing number, another holds the lock, and it is time to ask again. */
  acquire: { params: lease, reply: v.object({ fence: v.optional(r.whole) }) },
  renew: { params: lease, reply: v.object({ held: v.boolean() }) },
  release: { params: v.object(lock), reply: none },
  publish: { params: v.object({ topic: r.topic, body: r.bytes }), reply: none },
  /** Answered once there are entries past `after`. Without it, answered at once with the stream's end. */
  follow: {
    params: v.object({ stream: r.stream, topic: v.optional(r.topic), after: v.optional(r.whole) }),
    reply: v.object({
      entries: v.array(v.object({ seq: r.whole, topic: r.topic, bytes: r.whole })),
      cursor: r.whole,
      body: r.bytes,
    }),
  },
  cancel: { params: job, reply: none },
  delete: { params: job, reply: none },
  /** The lines past `after`, or else the `last` so many. With `wait`, answered once there are some. */
  logs: {
    params: v.object({ after: v.optional(r.whole), last: r.whole, job: v.optional(r.jobId), wait: v.boolean() }),
    reply: v.object({ lines: v.array(r.logLine), cursor: r.whole }),
  },
  /** All that the dashboard shows. Answered once something has happened since `version`, or after a second. */
  overview: {
    params: v.object({ version: v.optional(r.whole) }),
    reply: v.object({
      version: r.whole,
      nowMs: r.amount,
      title: r.text,
      joinUrl: v.string(),
      jobs: v.array(v.object({ ...r.jobInfo.entries, errors: v.array(r.inputFailure) })),
      workers: v.array(r.workerInfo),
      throughput: v.array(r.amount),
      lanes: v.array(r.lane),
      services: v.array(v.object({ ...r.serviceInfo.entries, nodes: r.whole, open: r.whole, active: r.whole })),
      banned: v.array(v.object({ id: v.string(), name: r.name })),
      hasCard: v.optional(v.boolean()),
    }),
  },
  remove: { params: v.object({ worker: v.string(), own }), reply: none },
  pardon: { params: v.object({ volunteer: v.string() }), reply: none },
  rotate: { params: v.object({ evict: v.boolean() }), reply: v.object({ joinUrl: v.string() }) },
  about: { params: none, reply: v.object({ joinUrl: v.string(), edition, sharesStore: v.optional(v.boolean()) }) },
  jobs: { params: none, reply: v.object({ jobs: v.array(r.jobInfo) }) },
  workers: { params: v.object({ own }), reply: v.object({ workers: v.array(r.workerInfo) }) },
  /** Has the master keep those of these blocks that it has, for a task that is about to be submitted. */
  reserve: { params: v.object({ hashes }), reply: v.object({ missing: hashes }) },
  /** Blocks of files, end to end. The master hashes them itself. */
  upload: {
    params: v.object({ sizes: v.array(v.pipe(r.whole, v.maxValue(LIMITS.blockBytes))), body: r.bytes }),
    reply: none,
  },
  /** Starts a pool, or with a `total` a job that is kept in memory alone. */
  open: { params: submission, reply: v.object({ ...session, ...capacity }) },
  /**
   * Adds inputs to a pool. `start` numbers them within the session, and `position` within their `round`; 0 is that of
   * single inputs. The first `sharedBytes` of `body` are the round's `shared`, which comes with its first inputs.
   */
  push: {
    params: v.object({
      ...session,
      start: r.whole,
      count: v.pipe(r.whole, v.maxValue(LIMITS.chunkInputs)),
      round: r.whole,
      position: r.whole,
      sharedBytes: r.whole,
      body: r.bytes,
    }),
    reply: none,
  },
  /** Answered once there is news. `cursor` is that of the last answer, whose results the master may now forget. */
  pull: {
    params: v.object({ ...session, cursor: r.whole, logCursor: r.whole }),
    reply: v.object({
      spans: v.array(span),
      cursor: r.whole,
      logs: v.array(r.logLine),
      logCursor: r.whole,
      ...capacity,
      body: r.bytes,
    }),
  },
  /** Nobody wants the results of these inputs any more. With `round`, no more of that round will come. */
  withdraw: { params: v.object({ ...session, spans: v.array(span), round: v.optional(r.whole) }), reply: none },
  close: { params: v.object({ ...session, cancelled: v.boolean() }), reply: none },
}

export type NoticeType = keyof typeof NOTICES
export type RequestType = keyof typeof REQUESTS
export type Notice<T extends NoticeType> = v.InferOutput<(typeof NOTICES)[T]>
export type Params<T extends RequestType> = v.InferOutput<(typeof REQUESTS)[T]['params']>
export type Reply<T extends RequestType> = v.InferOutput<(typeof REQUESTS)[T]['reply']>

/** `signal` aborts when the asker no longer wants the answer, or has gone, and `conversation` when its link ends. */
export type RequestHandler<T extends RequestType> = (
  params: Params<T>,
  context: { readonly signal: Signal | undefined; readonly conversation?: Signal },
) => Reply<T> | Promise<Reply<T>>

/** What one end accepts. A message with no handler is refused, so this table is also the access rule. */
export type Handlers = { [T in NoticeType]?: (notice: Notice<T>) => void } & { [T in RequestType]?: RequestHandler<T> }

/** Anything that answers requests: a peer across a link, or a master in this process. */
export interface Requester {
  request<T extends RequestType>(type: T, params: Params<T>, signal?: Signal): Promise<Reply<T>>
}
