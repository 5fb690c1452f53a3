/** A call's options, in the metadata of a protocol that has no place of its own for them. */

import * as v from 'valibot'
import type { Params } from '../../shared/protocol/messages.ts'
import { callPolicy } from '../../shared/protocol/records.ts'
import { pastDeadline } from '../../shared/services/names.ts'

type CallPolicy = NonNullable<Params<'call'>['policy']>

export function encodePolicy({ location, ...policy }: CallPolicy): string {
  const all = { ...policy, location: location && `${location.latitude},${location.longitude}` }
  const given = Object.entries(all).filter(([, value]) => value !== undefined)
  return String(new URLSearchParams(given.map(([name, value]) => [name, String(value)])))
}

/** A malformed policy is ignored, as any rpcx server would ignore it. */
export function decodePolicy(text: string | undefined): CallPolicy {
  const { location, retries, backupMs, ...words } = Object.fromEntries(new URLSearchParams(text))
  const [latitude, longitude] = location?.split(',').map(Number) ?? []
  const policy = v.safeParse(callPolicy, {
    ...words,
    ...(location && { location: { latitude, longitude } }),
    ...(retries && { retries: Number(retries) }),
    ...(backupMs && { backupMs: Number(backupMs) }),
  })
  return policy.success ? policy.output : {}
}

/** As in rpcx, what is no number is ignored, and a deadline with no time left has passed. */
export function readTimeout(text: string | undefined, name: string): number | undefined {
  const ms = text?.trim() ? Number(text) : Number.NaN
  if (ms <= 0) throw pastDeadline(name, 0)
  return ms || undefined
}
