/** Calls to deployed services, on a worker. Those that wait go to a slot together, and each is answered as it ends. */
import { concat, randomHex } from '../bytes.ts'
import { type Failure, ManyhandsError } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import type { Notice, Params, Reply } from '../protocol/messages.ts'
import type { Peer } from '../protocol/peer.ts'
import { wireMeta } from '../protocol/records.ts'
import type { CallOutcome } from '../sandbox/service.ts'
import { splitName, unknownMethod } from '../services/names.ts'
import { encodeThrown } from '../services/thrown.ts'
import { Cancellation } from '../signals.ts'
import { MAX_TIMER_MS } from '../time.ts'
import { ARRAY, FAILURE } from '../values/format.ts'
import { decodeValue, PackReader } from '../values/reader.ts'
import { scanPack } from '../values/scan.ts'
import { encodePooled } from '../values/writer.ts'
import type { Materials } from './materials.ts'

type Deployment = NonNullable<Params<'invoke'>['deployment']>

/** No call of a batch but the first starts after this long, so a slow one holds up little. */
export const CALL_BUDGET_MS = 5
const MOST_CALLS = 256
const PAIR = Uint8Array.of(ARRAY, 2)

export class Call {
  readonly peer: Peer
  readonly params: Params<'invoke'>
  readonly deployment: Deployment
  readonly deadline: number
  readonly answer: Promise<Reply<'invoke'>>
  readonly revoked = new Cancellation()
  #resolve: (reply: Reply<'invoke'>) => void = () => {}
  #reject: (error: unknown) => void = () => {}

  constructor(peer: Peer, params: Params<'invoke'>, deployment: Deployment) {
    this.peer = peer
    this.params = params
    this.deployment = deployment
    this.deadline = Date.now() + params.timeoutMs
    this.answer = new Promise((resolve, reject) => {
      this.#resolve = resolve
      this.#reject = reject
    })
  }

  /** `result` is what the realm made of it: a failure, or the pair of a `CallOutcome` and a value. */
  finish(result: Uint8Array): void {
    try {
      this.#resolve(this.#read(scanPack(result, 1).bytes))
    } catch (error) {
      this.#reject(error)
    }
  }

  refuse(error = new ManyhandsError('no-node', 'the volunteer is lending no cores just now.')): void {
    this.#reject(error)
    this.revoked.abort(error)
  }

  #read(result: Uint8Array): Reply<'invoke'> {
    if (result[0] === FAILURE) {
      const { code, name, message } = decodeValue(result) as Failure
      if (code === 'crashed' || code === 'timeout') throw new ManyhandsError('crashed', message)
      // The handler's value is the second of the pair.
      return { threw: true, body: encodeThrown({ name, message: message.replace(/^result\[1]/, 'result') }) }
    }
    const reader = new PackReader(result.subarray(PAIR.length))
    const [is, meta] = reader.read() as CallOutcome
    const body = reader.bytes.subarray(reader.at)
    if (is === 'unknown') throw unknownMethod(...splitName(this.params.name), decodeValue(body) as string[])
    return { threw: is === 'thrown', meta: wireMeta(meta), body }
  }
}

/** The calls that wait for one deployment, and what running them takes. */
export class CallQueue {
  /** The deployment's. */
  readonly key: number
  readonly calls: Call[] = []
  /** Its job is below zero, where a master's never are. The master's `abort` is its timeout. */
  readonly batch: Notice<'batch'>
  /** Set once they are here. */
  materials: Materials | undefined
  /** How many calls the last batch got through within its budget, doubled. */
  #most = 1
  #next = 0

  constructor({ key, code, files }: Deployment) {
    this.key = key
    const task = { code, files, seed: randomHex(8), timeoutMs: MAX_TIMER_MS }
    this.batch = { lease: -1, job: -key, task, start: 0, count: 0, body: PAIR }
  }

  /** It drops those at the front that nobody waits for any more. */
  hasCalls(): boolean {
    while (this.calls[0]?.revoked.aborted) this.calls.shift()
    return this.calls.length > 0
  }

  /** The next calls, for one of `freeSlots`. */
  take(freeSlots: number): { calls: Call[]; batch: Notice<'batch'> } {
    const most = Math.min(this.#most, Math.ceil(this.calls.length / freeSlots))
    const parts: Uint8Array[] = []
    let [count, bytes] = [0, 0]
    for (; count < most && bytes < LIMITS.batchInputBytes; count++) {
      const { params, deadline, revoked } = this.calls[count] as Call
      if (revoked.aborted) break
      const facts = [splitName(params.name)[1], params.meta, params.requestId, deadline]
      // The arguments pass through as the bytes that they came in.
      parts.push(PAIR, encodePooled([facts], 'call'), params.body)
      bytes += params.body.length
    }
    this.#next += count
    return {
      calls: this.calls.splice(0, count),
      batch: { ...this.batch, start: this.#next - count, count, body: concat(parts) },
    }
  }

  noteBatch(given: number, answered: number): void {
    this.#most = answered < given ? Math.max(1, answered) : Math.min(Math.max(this.#most, 2 * given), MOST_CALLS)
  }
}
