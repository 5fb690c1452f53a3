/** A call's options, in the metadata of a protocol that has no place of its own for them. */
import * as v from 'valibot'
import type { Params } from '../../shared/protocol/messages.ts'
import { callPolicy } from '../../shared/protocol/records.ts'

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

export function readTimeout(text: string | undefined): number | undefined {
  return Number(text) > 0 ? Number(text) : undefined
}
