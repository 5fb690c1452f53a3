import * as v from 'valibot'
import { NO_BYTES, randomHex } from '../shared/bytes.ts'
import { hasCode, ManyhandsError } from '../shared/errors.ts'
import { LIMITS, MiB } from '../shared/limits.ts'
import * as o from '../shared/options.ts'
import { EDITION } from '../shared/protocol/editions.ts'
import type { Params, Requester } from '../shared/protocol/messages.ts'
import * as r from '../shared/protocol/records.ts'
import { MAX_TIMER_MS } from '../shared/time.ts'
import { encodeValue } from '../shared/values/writer.ts'
import { Feeder, type Sink } from './feeder.ts'
import { LocatedInputs, readInputs } from './input/located.ts'
import type { Submission } from './job.ts'
import { isPlace, type Place } from './places.ts'
import { Range } from './range.ts'
import { compileTask } from './task/compile.ts'
import type { CompiledTask } from './task/compiled.ts'
import { sendFiles, someAttachments } from './task/send.ts'

const poolOptions = o.optionsOf({
  name: v.optional(o.aString),
  shared: v.optional(v.unknown()),
  attach: someAttachments,
  packages: v.optional(
    o.rule<Place[]>('an array of names and paths', (given) => Array.isArray(given) && given.every(isPlace)),
  ),
  packageIndex: v.optional(o.rule<Place>('a URL or a folder', isPlace)),
  args: v.optional(v.array(o.aStringOrNumber, 'must be an array')),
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
  where: v.optional(
    v.pipe(
      o.optionsOf({
        kind: v.optional(o.oneOf('browser', 'node')),
        tags: v.optional(o.someTags),
        gpu: v.optional(o.aBoolean),
      }),
      v.check(
        ({ kind, gpu }) => !gpu || kind !== 'node',
        "cannot ask for both gpu and the kind 'node': only tabs lend a GPU",
      ),
    ),
    {},
  ),
  signal: v.optional(o.aSignal),
})
const mapOptions = o.optionsOf({
  id: v.optional(o.rule<string>('1 to 200 printable characters', (id) => v.is(r.jobId, id))),
  ...poolOptions.entries,
})

export function checkInputs(inputs: unknown): asserts inputs is Iterable<unknown> | AsyncIterable<unknown> {
  if (typeof inputs === 'object' && inputs && (Symbol.iterator in inputs || Symbol.asyncIterator in inputs)) return
  const remedy = 'For a single input, use run().'
  throw new ManyhandsError('invalid-argument', `map: inputs must be an array, a range or another iterable. ${remedy}`)
}

/** A task with its options: all that a job or a pool is, apart from its inputs. Wrong arguments throw when it is made. */
export class Definition {
  readonly options: v.InferOutput<typeof mapOptions>
  readonly #master: Requester
  readonly #task: unknown
  /** Encoded at once, while `shared` is still as the caller passed it. */
  readonly #shared: Promise<Uint8Array>
  #compiled: Promise<CompiledTask> | undefined

  constructor(master: Requester, task: unknown, caller: 'map' | 'pool', options: unknown) {
    this.options = o.checkOptions(caller, caller === 'map' ? mapOptions : poolOptions, options)
    this.#master = master
    this.#task = task
    const { shared } = this.options
    this.#shared = (async () => (shared === undefined ? NO_BYTES : encodeValue(shared, 'shared')))()
    this.#shared.catch(() => {})
  }

  compiled(): Promise<CompiledTask> {
    this.#compiled ??= this.#shared.then(() => compileTask(this.#task, this.options))
    return this.#compiled
  }

  /** Sends the task's files, and returns what is to be submitted. */
  async params(compiled: CompiledTask, stop: AbortSignal): Promise<Omit<Params<'submit'>, 'job'>> {
    const { name, attach, seed, timeoutMs, signal, retries, onError, verify, priority, where } = this.options
    const [code, map, body] = [Buffer.from(compiled.code), Buffer.from(compiled.map), await this.#shared]
    if (where.gpu && !(await this.#master.request('about', {}, stop)).edition)
      throw new ManyhandsError('version-mismatch', 'The master is too old for where: { gpu: true }. Upgrade it.')
    if (code.length + map.length + body.length > LIMITS.messageBytes - MiB) {
      const message = `The task and its shared value come to over ${LIMITS.valueBytes / MiB} MiB. Make one of them smaller.`
      throw new ManyhandsError('limit-exceeded', message)
    }
    return {
      name: v.parse(r.name, name ?? compiled.name),
      policy: { retries, onError, verify, priority, where },
      seed: seed?.toString(),
      timeoutMs: Math.min(timeoutMs, MAX_TIMER_MS),
      code,
      map,
      ...(await sendFiles(
        this.#master,
        where.gpu ? { ...compiled, edition: EDITION } : compiled,
        attach,
        signal ? AbortSignal.any([stop, signal]) : stop,
      )),
      body,
    }
  }
}

/** Returns a job's id and submission. Inputs of the wrong kind throw here; all else rejects the job's readers. */
export function prepare(master: Requester, inputs: unknown, definition: Definition): [string, Submission] {
  checkInputs(inputs)
  const { id, signal } = definition.options
  const job = id ?? randomHex(6)
  const bounded = inputs instanceof Range && Number.isSafeInteger(inputs.length) ? inputs : undefined
  const range = bounded && { start: bounded.start, step: bounded.step }
  const length = bounded?.length ?? (Array.isArray(inputs) ? inputs.length : undefined)
  // A folder may be larger than the disk has room for twice.
  const dropsInputs = (id === undefined && inputs instanceof LocatedInputs) || undefined
  const { values, sourceOf } = readInputs(inputs)

  const submit = async (broken: AbortSignal): Promise<unknown> => {
    const total = inputs instanceof LocatedInputs ? await inputs.count() : length
    const send = async (compiled: CompiledTask): Promise<unknown> =>
      master.request(
        'submit',
        { ...(await definition.params(compiled, broken)), job, range, total, dropsInputs },
        broken,
      )
    const compiled = await definition.compiled()
    return send(compiled).catch(async (error) => {
      // The job of this id, or the master itself, may be of the first edition, which bundled a module differently.
      if (!compiled.asFirstEdition || !hasCode(error, 'conflict', 'version-mismatch')) throw error
      return compiled
        .asFirstEdition()
        .then(send)
        .catch(() => Promise.reject(error))
    })
  }
  const sink: Sink = {
    demand: async (fed, stop) => (await master.request('demand', { job, fed }, stop)).count,
    feed: (feed, stop) => master.request('feed', { job, ...feed }, stop),
  }
  return [
    job,
    { submit, feeder: bounded ? undefined : new Feeder(sink, values), sourceOf, named: id !== undefined, signal },
  ]
}
