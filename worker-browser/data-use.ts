import { LIMITS } from '../shared/limits.ts'
import type { Link } from '../shared/links/link.ts'
import { DeviceCache } from '../shared/worker/device-cache.ts'
import type { Thrift } from '../shared/worker/downloads.ts'
import { browserStorage } from './storage.ts'

/** Only some browsers have it, and only some of those tell its `type`. */
const { connection } = navigator as { connection?: EventTarget & { type?: string; saveData?: boolean } }

/** The data that this visit has used, the visitor's consent to more, and the cache. */
export class DataUse implements Thrift {
  readonly cache = new DeviceCache(browserStorage, LIMITS.tabCacheBytes)
  /** Sent and received on links to the master. */
  usedBytes = 0
  cachedBytes = 0
  readonly #onChange: () => void
  #hasConsent = false
  #wantsMore = false
  #measuring: ReturnType<typeof setTimeout> | undefined

  constructor(onChange: () => void) {
    this.#onChange = onChange
    connection?.addEventListener?.('change', onChange)
    void this.#measureCache()
  }

  /** Work is held until the visitor answers, or the connection is no longer metered. */
  get needsConsent(): boolean {
    return this.#wantsMore && this.allowance() !== undefined
  }

  allowance(): number | undefined {
    const isMetered = connection?.saveData || connection?.type === 'cellular'
    return isMetered && !this.#hasConsent ? Math.max(0, LIMITS.meteredBytes - this.usedBytes) : undefined
  }

  onWithheld(): void {
    if (this.#wantsMore) return
    this.#wantsMore = true
    // Not in the midst of a link's sending.
    queueMicrotask(this.#onChange)
  }

  consent(): void {
    this.#hasConsent = true
    this.#onChange()
  }

  async clearCache(): Promise<void> {
    await this.cache.clear()
    await this.#measureCache()
  }

  /** Inputs and results come unannounced, so for them it asks once the allowance has gone. */
  readonly count = (link: Link): Link => {
    link.onTraffic = (bytes) => {
      this.usedBytes += bytes
      if (this.allowance() === 0) this.onWithheld()
      this.#measuring ??= setTimeout(() => this.#measureCache(), 2000)
    }
    return link
  }

  async #measureCache(): Promise<void> {
    this.#measuring = undefined
    const bytes = await this.cache.size()
    if (bytes === this.cachedBytes) return
    this.cachedBytes = bytes
    this.#onChange()
  }
}
