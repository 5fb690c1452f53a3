/** A call to a deployed service, as the batch of one that a slot runs, and its result as the call's answer. */

import { randomHex } from '../bytes.ts'
import { Failure, ManyhandsError } from '../errors.ts'
import type { Notice, Params, Reply } from '../protocol/messages.ts'
import { wireMeta } from '../protocol/records.ts'
import type { Output } from '../sandbox/contract.ts'
import type { CallInput, CallOutput } from '../sandbox/service.ts'
import { splitName, unknownMethod } from '../services/names.ts'
import { encodeThrown } from '../services/thrown.ts'
import { MAX_TIMER_MS } from '../time.ts'
import { decodeValue } from '../values/reader.ts'
import { scanPack } from '../values/scan.ts'
import { encodeValue } from '../values/writer.ts'

let lastCall = 0

/** Its lease and job are below zero, where a master's never are. The master's `abort` is its timeout. */
export function callAsBatch(
  { name, meta = {}, requestId, timeoutMs, body }: Params<'invoke'>,
  { key, code, files }: NonNullable<Params<'invoke'>['deployment']>,
): Notice<'batch'> {
  const input: CallInput = {
    method: splitName(name)[1],
    args: decodeValue(body),
    meta,
    requestId,
    deadline: Date.now() + timeoutMs,
  }
  const task = { code, files, seed: randomHex(8), timeoutMs: MAX_TIMER_MS }
  return { lease: -++lastCall, job: -key, task, start: lastCall, count: 1, body: encodeValue(input, 'args') }
}

export function isCall({ job }: { job: number }): boolean {
  return job < 0
}

export function resultAsAnswer(name: string, { count, body }: Output): Reply<'invoke'> {
  if (count === 0) throw new ManyhandsError('no-node', 'the volunteer is lending no cores just now.')
  const result = decodeValue(scanPack(body, 1).bytes) as CallOutput | Failure
  if (result instanceof Failure) {
    if (result.code === 'crashed' || result.code === 'timeout') throw new ManyhandsError('crashed', result.message)
    return { threw: true, body: encodeThrown({ name: result.name, message: result.message }) }
  }
  if (result.is === 'unknown') throw unknownMethod(...splitName(name), result.methods)
  return { threw: result.is === 'thrown', meta: wireMeta(result.meta), body: encodeValue(result.value, 'result') }
}
