import * as v from 'valibot'
import { type CompiledTask, compileTask } from '../../client/task/compile.ts'
import { sendFiles, someAttachments } from '../../client/task/send.ts'
import { NO_BYTES, randomHex } from '../../shared/bytes.ts'
import { hasCode, ManyhandsError } from '../../shared/errors.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import * as o from '../../shared/options.ts'
import type { Requester } from '../../shared/protocol/messages.ts'
import * as r from '../../shared/protocol/records.ts'
import { MAX_TIMER_MS } from '../../shared/time.ts'
import { encodeValue } from '../../shared/values/writer.ts'
import { Feeder } from './feeder.ts'
import type { Submission } from './job.ts'
import { Range } from './range.ts'

const mapOptions = o.optionsOf({
  id: v.optional(o.rule<string>('1 to 200 printable characters', (id) => v.is(r.jobId, id))),
  name: v.optional(o.aString),
  shared: v.optional(v.unknown()),
  attach: someAttachments,
  seed: v.optional(o.aStringOrNumber),
  timeoutMs: v.optional(o.aDuration, 10 * 60_000),
  retries: v.optional(o.wholeNumber(0, 100), 0),
  onError: v.optional(o.oneOf('fail', 'collect'), 'fail'),
  verify: v.optional(
    v.lazy((verify) =>
      typeof verify === 'object'
        ? o.optionsOf({
            quorum: o.wholeNumber(1, 16),
            tolerance: v.optional(
              o.rule<number>('0 or more', (n) => v.is(r.amount, n)),
              0,
            ),
          })
        : o.rule<'none' | 'adaptive'>(
            "'none', 'adaptive' or { quorum, tolerance }",
            (mode) => mode === 'none' || mode === 'adaptive',
          ),
    ),
  ),
  priority: v.optional(o.aNumber, 0),
  where: v.optional(o.optionsOf({ kind: v.optional(o.oneOf('browser', 'node')), tags: v.optional(o.someTags) }), {}),
  signal: v.optional(o.aSignal),
})

function checkInputs(inputs: unknown): asserts inputs is Iterable<unknown> | AsyncIterable<unknown> {
  if (typeof inputs === 'object' && inputs && (Symbol.iterator in inputs || Symbol.asyncIterator in inputs)) return
  const remedy = 'For a single input, use run().'
  throw new ManyhandsError('invalid-argument', `map: inputs must be an array, a range or another iterable. ${remedy}`)
}

/** Turns the arguments of `map` into a submission. Wrong arguments throw here; all else rejects the job's readers. */
export function prepare(master: Requester, inputs: unknown, task: unknown, options: unknown): [string, Submission] {
  const { id, name, shared, attach, seed, timeoutMs, signal, ...policy } = o.checkOptions('map', mapOptions, options)
  checkInputs(inputs)
  const job = id ?? randomHex(6)
  const bounded = inputs instanceof Range && Number.isSafeInteger(inputs.length) ? inputs : undefined
  const total = bounded?.length ?? (Array.isArray(inputs) ? inputs.length : undefined)

  const send = async (compiled: CompiledTask, sharedBytes: Uint8Array, broken: AbortSignal): Promise<unknown> => {
    const code = Buffer.from(compiled.code)
    const map = Buffer.from(compiled.map)
    if (code.length + map.length + sharedBytes.length > LIMITS.messageBytes - MiB) {
      const message = `The task and its shared value come to over ${LIMITS.valueBytes / MiB} MiB. Make one of them smaller.`
      throw new ManyhandsError('limit-exceeded', message)
    }
    const params = {
      job,
      name: v.parse(r.name, name ?? compiled.name),
      policy,
      seed: seed?.toString(),
      timeoutMs: Math.min(timeoutMs, MAX_TIMER_MS),
      range: bounded && { start: bounded.start, step: bounded.step },
      total,
      code,
      map,
      ...(await sendFiles(master, compiled, attach, signal ? AbortSignal.any([broken, signal]) : broken)),
      body: sharedBytes,
    }
    return master.request('submit', params, broken)
  }
  const submit = async (broken: AbortSignal): Promise<unknown> => {
    // Before the first `await`, while `shared` is still as the caller passed it.
    const sharedBytes = shared === undefined ? NO_BYTES : encodeValue(shared, 'shared')
    const compiled = await compileTask(task)
    return send(compiled, sharedBytes, broken).catch(async (error) => {
      // The job of this id, or the master itself, may be of the first edition, which bundled a module differently.
      if (!compiled.asFirstEdition || !hasCode(error, 'conflict', 'version-mismatch')) throw error
      const again = compiled.asFirstEdition().then((earlier) => send(earlier, sharedBytes, broken))
      return again.catch(() => Promise.reject(error))
    })
  }
  return [
    job,
    { submit, feeder: bounded ? undefined : new Feeder(master, job, inputs), named: id !== undefined, signal },
  ]
}
