import * as v from 'valibot'
import { randomHex } from '../shared/bytes.ts'
import { LIMITS } from '../shared/limits.ts'

export const CORES = Math.min(navigator.hardwareConcurrency || 2, LIMITS.slots)
/** A page on a static host can be pointed at any master, and none of them may learn the secret meant for another. */
const STORAGE_KEY = `manyhands${new URLSearchParams(location.hash.slice(1)).get('pin') ?? ''}`

const between = (min: number, max: number): v.GenericSchema<number> =>
  v.pipe(v.number(), v.integer(), v.minValue(min), v.maxValue(max))

/** Whatever is missing or wrong in storage takes its default. Whether the page was running is never kept. */
const schema = v.object({
  /** The volunteer's identity, and so its credit. */
  secret: v.fallback(v.pipe(v.string(), v.length(64)), () => randomHex(32)),
  name: v.fallback(v.string(), ''),
  cores: v.fallback(between(1, CORES), Math.max(1, CORES - 1)),
  cpuPercent: v.fallback(between(10, 100), 100),
  pauseOnBattery: v.fallback(v.boolean(), true),
  lendGpu: v.fallback(v.boolean(), false),
  keepAwake: v.fallback(v.boolean(), false),
})

export type Settings = v.InferOutput<typeof schema>

export function loadSettings(): Settings {
  try {
    return v.parse(schema, JSON.parse(localStorage.getItem(STORAGE_KEY) ?? '{}'))
  } catch {
    return v.parse(schema, {})
  }
}

export function saveSettings(settings: Settings): void {
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify(settings))
  } catch {
    // A browser that refuses storage can still lend its cores.
  }
}
