import { LRUCache } from 'lru-cache'
import { randomHex } from '../../shared/bytes.ts'
import type { LogLine } from '../../shared/protocol/records.ts'
import { Changes, sleep } from '../../shared/time.ts'
import type { Gate } from '../access/gate.ts'
import type { Secrets } from '../access/secrets.ts'
import type { Claimant } from '../jobs/claimed-inputs.ts'
import type { Dispatcher } from '../jobs/dispatcher.ts'
import type { Jobs } from '../jobs/jobs.ts'
import type { Log } from '../monitoring/log.ts'
import type { Services } from '../services/services.ts'
import type { MasterRecord, Store } from '../store/store.ts'
import type { Roster } from '../workers/roster.ts'
import { type SiblingLinkParts, SiblingLinks } from './sibling-links.ts'

/** The parts that are updated when another master writes to the store. Some are made later, so they are read only on use. */
export interface MembershipParts extends SiblingLinkParts {
  readonly url: string
  readonly store: Store
  readonly secrets: Pick<Secrets, 'token' | 'reload'>
  readonly log: Pick<Log, 'write' | 'touch'>
  readonly gate: Pick<Gate, 'tellMasters'>
  readonly jobs: Pick<Jobs, 'catchUp' | 'hear'>
  readonly roster: Pick<Roster, 'get' | 'sendIdleTo' | 'evictBanned' | 'evictAll'>
  readonly services: Pick<Services, 'directory' | 'load'>
  readonly dispatcher: Pick<Dispatcher, 'scheduler' | 'tell'>
}

/** A master that has not renewed its lease for this long loses its claims. */
const LEASE_MS = 8000
const HEARTBEAT_MS = 1500
/** The store is polled this often, in case a notification is lost. */
const POLL_MS = 500

/**
 * One master among those on a shared store: it renews its lease by heartbeat, and applies what the others have written.
 * The store is the only authority, so there is no consensus protocol.
 */
export class Membership implements Claimant {
  readonly id: string = randomHex(8)
  others: MasterRecord[] = []
  readonly siblings: SiblingLinks
  readonly #parts: MembershipParts
  readonly #notifications = new Changes()
  /** The origins of the other masters, past ones included, since a page outlives the master that served it. */
  readonly origins = new LRUCache<string, true>({ max: 256 })
  #unread = false
  #peerUrl = ''
  #logCursor = 0

  constructor(parts: MembershipParts) {
    this.#parts = parts
    this.siblings = new SiblingLinks(parts)
  }

  get urls(): string[] {
    return [...new Set([this.#parts.url, ...this.others.map(({ url }) => url)])]
  }

  /** `peerUrl` is where the others reach this master. */
  async join(peerUrl: string): Promise<void> {
    this.#peerUrl = peerUrl
    this.#logCursor = await this.#parts.store.logCursor(0)
    // Whatever changed between their first loading and that cursor would otherwise be missed.
    await Promise.all([this.#parts.secrets.reload(this.#parts.store), this.#parts.services.load(), this.#heartbeat()])
    this.#parts.log.write({ event: 'master-joined', level: 'info', text: `The master at ${peerUrl} has joined.` })
  }

  /** Once `stop` aborts, it gives up this master's lease and resolves. */
  async run(stop: AbortSignal): Promise<void> {
    // A round that fails is made up for by the next.
    const repeat = async (pause: () => Promise<unknown>, round: () => Promise<void>): Promise<void> => {
      for (await pause(); !stop.aborted; await pause()) await round().catch(() => {})
    }
    const notified = (): Promise<void> =>
      sleep(5).then(() => this.#notifications.within(POLL_MS, () => this.#unread, stop))
    await Promise.all([
      repeat(
        () => sleep(HEARTBEAT_MS, stop),
        () => this.#heartbeat(),
      ),
      repeat(notified, () => this.#catchUp()),
    ])
    await Promise.all([this.siblings.keep([]), this.#parts.store.renewMaster(this.#record(), 0).catch(() => {})])
  }

  gatherVolunteers(): void {
    const [first] = this.others
    if (first && first.id < this.id) this.#parts.roster.sendIdleTo(first.url, this.urls)
  }

  notify(): void {
    this.#unread = true
    this.#notifications.notify()
  }

  #record(): MasterRecord {
    return {
      id: this.id,
      url: this.#parts.url,
      peerUrl: this.#peerUrl,
      slots: this.#parts.dispatcher.scheduler.totalSlots,
    }
  }

  async #heartbeat(): Promise<void> {
    const { store, gate } = this.#parts
    const before = String(this.urls)
    this.others = await store.renewMaster(this.#record(), LEASE_MS)
    for (const { url } of this.others) this.origins.set(new URL(url).origin, true)
    if (String(this.urls) !== before) gate.tellMasters(this.urls)
    void this.siblings.keep(this.others)
  }

  async #catchUp(): Promise<void> {
    const { store, jobs, log } = this.#parts
    const wasNotified = this.#unread
    this.#unread = false
    const { lines, cursor } = await store.readLogs(this.#logCursor, 500)
    for (const line of lines) if (line.master !== this.id) await this.#apply(line)
    this.#logCursor = cursor
    if (wasNotified || lines.length > 0) log.touch()
    await jobs.catchUp()
  }

  async #apply(line: LogLine): Promise<void> {
    const { jobs, roster, services, store, dispatcher } = this.#parts
    const { event, volunteer = '' } = line
    if (line.index !== undefined) jobs.hear(line)
    if (event === 'worker-banned') roster.evictBanned(volunteer)
    if (event === 'worker-pardoned') dispatcher.tell({ type: 'VolunteerPardoned', volunteer })
    if (event === 'service-changed') await services.load()
    if (event === 'master-joined') await this.#heartbeat()
    if (event === 'master-joined' || event?.startsWith('key-')) await this.#parts.secrets.reload(store)
    if (event === 'key-revoked') roster.evictAll()
  }
}
