/** The records that messages carry. */

import * as v from 'valibot'
import { ERROR_CODES, FAILURE_CODES, ManyhandsError } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import { SERVICE_NAME } from '../services/names.ts'
import { clip, plainLine, plainText } from '../text.ts'

export const whole = v.pipe(v.number(), v.safeInteger(), v.minValue(0))
export const finite = v.pipe(v.number(), v.finite())
export const amount = v.pipe(finite, v.minValue(0))
export const bytes = v.instance(Uint8Array as new () => Uint8Array)
export const hash = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/))
export const secret = v.pipe(v.string(), v.maxLength(1024))
export const slots = v.pipe(whole, v.maxValue(LIMITS.slots))

/** A stranger's words are made safe to print as they arrive, so that no later reader has to remember to. */
export const text = v.pipe(
  v.string(),
  v.transform((value) => plainText(clip(value, LIMITS.textChars))),
)
export const name = v.pipe(
  v.string(),
  v.transform((value) => clip(plainLine(value), LIMITS.nameChars)),
)
export const tags = v.pipe(v.array(name), v.maxLength(32))

export const jobId = v.pipe(v.string(), v.regex(/^[^\p{C}]{1,200}$/u, 'a job id is 1 to 200 printable characters'))
const location = v.object({ latitude: finite, longitude: finite })
const workerKind = v.picklist(['browser', 'node'])
export const errorRecord = v.object({ code: v.picklist(ERROR_CODES), message: text })

/** What a worker says about itself when it joins. */
export const workerOffer = v.object({
  /** Known only to the volunteer and the master. Its hash is the volunteer's public identity. */
  secret: v.pipe(secret, v.minLength(32)),
  /** Tells apart the workers of one volunteer, such as two tabs of one browser. */
  instance: secret,
  name,
  kind: workerKind,
  slots,
  tags,
  weight: amount,
  location: v.optional(location),
  gpu: v.optional(v.boolean()),
})

export const workerInfo = v.object({
  ...v.omit(workerOffer, ['secret', 'instance']).entries,
  id: v.string(),
  transport: v.picklist(['webrtc', 'websocket', 'memory', 'local']),
  trust: v.picklist(['token', 'proven', 'new']),
  rttMs: amount,
  done: whole,
  rate: amount,
  joinedAt: amount,
})

/** Input `i` of a range is `start + i * step`. */
export const rangeBounds = v.object({ start: finite, step: finite })

/** What a sandbox needs to run a job's inputs. Code, `shared` and the manifest of its files are named by their SHA-256. */
export const taskSpec = v.object({
  code: hash,
  shared: v.optional(hash),
  files: v.optional(hash),
  seed: v.string(),
  timeoutMs: amount,
  range: v.optional(rangeBounds),
  gpu: v.optional(v.boolean()),
})

export const verify = v.union([
  v.picklist(['none', 'adaptive']),
  v.object({ quorum: v.pipe(whole, v.minValue(1), v.maxValue(16)), tolerance: amount }),
])

/** How a job is scheduled, and what its failures mean. */
export const jobPolicy = v.object({
  retries: whole,
  verify,
  onError: v.picklist(['fail', 'collect']),
  priority: finite,
  where: v.object({ kind: v.optional(workerKind), tags: v.optional(tags), gpu: v.optional(v.boolean()) }),
})

export const inputFailure = v.object({
  index: whole,
  code: v.picklist(FAILURE_CODES),
  name,
  message: text,
  stack: text,
})

export const jobInfo = v.object({
  id: jobId,
  name,
  state: v.picklist(['running', 'done', 'failed', 'cancelled']),
  done: whole,
  failed: whole,
  recalled: whole,
  total: v.optional(whole),
  partial: amount,
  rate: amount,
  workers: whole,
  waiting: v.optional(text),
  error: v.optional(inputFailure),
  createdAt: amount,
  endedAt: v.optional(amount),
})

/** One worker's line in the dashboard's timeline. */
export const lane = v.object({
  id: v.string(),
  name,
  stints: v.array(v.object({ job: jobId, fromMs: finite, toMs: finite })),
})

export const logLevel = v.picklist(['debug', 'info', 'warn', 'error'])
export const logLine = v.object({
  at: amount,
  level: logLevel,
  /** Set by the master on its own lines. */
  event: v.optional(v.string()),
  text,
  worker: v.optional(name),
  job: v.optional(jobId),
  service: v.optional(text),
  index: v.optional(whole),
  volunteer: v.optional(v.string()),
  /** In a shared store, the master that wrote it. */
  master: v.optional(v.string()),
})

/** The name of a topic or a lock. It is also a valid NATS subject. */
export const TOPIC = /^(?=.{1,200}$)[\p{L}\p{N}_/:-]+(\.[\p{L}\p{N}_/:-]+)*$/u
export const topic = v.pipe(v.string(), v.regex(TOPIC))
export const stream = v.picklist(['events', 'messages'])

export const FAIL_MODES = ['failover', 'failfast', 'failtry', 'failbackup'] as const
export const SELECTORS = ['least-active', 'random', 'round-robin', 'weighted', 'hash', 'latency', 'closest'] as const

export function isMeta(meta: unknown): meta is Record<string, string> {
  if (typeof meta !== 'object' || meta === null || Object.prototype.toString.call(meta) !== '[object Object]')
    return false
  const words = Object.entries(meta).flat()
  return words.every((word) => typeof word === 'string') && words.join(' ').length <= LIMITS.metaChars
}

function hasKeys(object: object): boolean {
  for (const _ in object) return true
  return false
}

/** What a handler or plugin has put in metadata, as strings; nothing if it is empty. Too much is an error, unless `lenient`. */
export function wireMeta(meta: object, lenient = false): Record<string, string> | undefined {
  if (!hasKeys(meta)) return undefined
  const strings = Object.fromEntries(Object.entries(meta).map(([key, value]) => [key, String(value)]))
  if (isMeta(strings)) return strings
  if (lenient) return undefined
  throw new ManyhandsError('invalid-value', `Metadata may take ${LIMITS.metaChars} characters. Put more in the result.`)
}

export const meta = v.custom<Record<string, string>>(isMeta)
export const serviceName = v.pipe(v.string(), v.regex(SERVICE_NAME))
export const methodNames = v.array(v.pipe(v.string(), v.transform(plainLine)))
export const callPolicy = v.partial(
  v.object({
    failMode: v.picklist(FAIL_MODES),
    select: v.picklist(SELECTORS),
    key: v.string(),
    location,
    retries: v.pipe(whole, v.maxValue(100)),
    timeoutMs: amount,
    backupMs: amount,
    node: v.string(),
    group: v.string(),
  }),
)

const serviceMetadata = { weight: amount, groups: tags, location: v.optional(location), inactive: v.boolean() }
export const serviceOffer = v.object({ name: serviceName, methods: methodNames, ...serviceMetadata })
const serviceNode = v.object({
  id: v.string(),
  name,
  ...serviceMetadata,
  rttMs: amount,
  active: whole,
  breaker: v.picklist(['closed', 'open', 'half-open']),
})
export const serviceInfo = v.object({
  name: serviceName,
  methods: methodNames,
  deployed: v.boolean(),
  nodes: v.array(serviceNode),
  calls: whole,
  errors: whole,
})

export type WorkerOffer = v.InferOutput<typeof workerOffer>
export type WorkerInfo = v.InferOutput<typeof workerInfo>
export type TaskSpec = v.InferOutput<typeof taskSpec>
export type JobPolicy = v.InferOutput<typeof jobPolicy>
export type InputFailure = v.InferOutput<typeof inputFailure>
export type JobInfo = v.InferOutput<typeof jobInfo>
export type LogLevel = v.InferOutput<typeof logLevel>
export type LogLine = v.InferOutput<typeof logLine>
export type Stream = v.InferOutput<typeof stream>
export type Lane = v.InferOutput<typeof lane>
