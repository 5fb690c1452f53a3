import { LRUCache } from 'lru-cache'
import { randomHex } from '../../shared/bytes.ts'
import type { LogLine } from '../../shared/protocol/records.ts'
import { Changes, sleep } from '../../shared/time.ts'
import type { Engine } from '../engine.ts'
import type { Membership } from '../jobs/share.ts'
import type { Secrets } from '../secrets.ts'
import type { MasterRecord } from '../store/store.ts'
import { Siblings } from './siblings.ts'

/** A master that has not renewed its lease for this long loses its claims. */
const LEASE_MS = 8000
const BEAT_MS = 1500
/** The store is looked at this often even when it has sent no news. */
const POLL_MS = 500

/** Keeps a master in step with the others on its store. The store is the only authority: nothing is agreed between them. */
export class Network implements Membership {
  readonly id: string = randomHex(8)
  others: MasterRecord[] = []
  readonly siblings: Siblings
  readonly #engine: Engine
  readonly #secrets: Secrets
  readonly #news = new Changes()
  /** A page outlives the master that served it. */
  readonly origins = new LRUCache<string, true>({ max: 256 })
  #unread = false
  #peerUrl = ''
  #logCursor = 0

  constructor(engine: Engine, secrets: Secrets) {
    this.#engine = engine
    this.#secrets = secrets
    this.siblings = new Siblings(engine, secrets)
  }

  get urls(): string[] {
    return [...new Set([this.#engine.url, ...this.others.map(({ url }) => url)])]
  }

  /** `peerUrl` is where the others reach this master. */
  async join(peerUrl: string): Promise<void> {
    this.#peerUrl = peerUrl
    this.#logCursor = await this.#engine.store.logCursor(0)
    // Whatever changed between their first loading and that cursor would otherwise be missed.
    await Promise.all([this.#secrets.reload(this.#engine.store), this.#engine.services.load(), this.#beat()])
    this.#engine.log.write({ event: 'master-joined', level: 'info', text: `The master at ${peerUrl} has joined.` })
  }

  /** Once `stop` aborts, it gives up this master's lease and resolves. */
  async run(stop: AbortSignal): Promise<void> {
    // A round that fails is made up for by the next.
    const repeat = async (pause: () => Promise<unknown>, round: () => Promise<void>): Promise<void> => {
      for (await pause(); !stop.aborted; await pause()) await round().catch(() => {})
    }
    const news = (): Promise<void> => sleep(5).then(() => this.#news.within(POLL_MS, () => this.#unread, stop))
    await Promise.all([
      repeat(
        () => sleep(BEAT_MS, stop),
        () => this.#beat(),
      ),
      repeat(news, () => this.#catchUp()),
    ])
    await Promise.all([this.siblings.keep([]), this.#engine.store.renewMaster(this.#record(), 0).catch(() => {})])
  }

  gather(): void {
    const [first] = this.others
    if (first && first.id < this.id) this.#engine.roster.sendIdleTo(first.url, this.urls)
  }

  noteNews(): void {
    this.#unread = true
    this.#news.notify()
  }

  #record(): MasterRecord {
    return {
      id: this.id,
      url: this.#engine.url,
      peerUrl: this.#peerUrl,
      slots: this.#engine.dispatcher.scheduler.totalSlots,
    }
  }

  async #beat(): Promise<void> {
    const { store, gate } = this.#engine
    const before = String(this.urls)
    this.others = await store.renewMaster(this.#record(), LEASE_MS)
    for (const { url } of this.others) this.origins.set(new URL(url).origin, true)
    if (String(this.urls) !== before) gate.tellMasters(this.urls)
    void this.siblings.keep(this.others)
  }

  async #catchUp(): Promise<void> {
    const { store, jobs, log } = this.#engine
    const hadNews = this.#unread
    this.#unread = false
    const { lines, cursor } = await store.readLogs(this.#logCursor, 500)
    for (const line of lines) if (line.master !== this.id) await this.#hear(line)
    this.#logCursor = cursor
    if (hadNews || lines.length > 0) log.touch()
    await jobs.catchUp()
  }

  async #hear(line: LogLine): Promise<void> {
    const { jobs, roster, services, store, dispatcher } = this.#engine
    const { event, volunteer = '' } = line
    if (line.index !== undefined) jobs.hear(line)
    if (event === 'worker-banned') roster.evictBanned(volunteer)
    if (event === 'worker-pardoned') dispatcher.tell({ type: 'VolunteerPardoned', volunteer })
    if (event === 'service-changed') await services.load()
    if (event === 'master-joined') await this.#beat()
    if (event === 'master-joined' || event?.startsWith('key-')) await this.#secrets.reload(store)
    if (event === 'key-revoked') roster.evictAll()
  }
}
