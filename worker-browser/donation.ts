import * as v from 'valibot'
import { type Address, isLoopback } from '../shared/address.ts'
import { randomHex } from '../shared/bytes.ts'
import { openSocket } from '../shared/links/websocket-link.ts'
import { Masters } from '../shared/masters.ts'
import { workerDialers } from '../shared/protocol/dial.ts'
import { targetOf } from '../shared/protocol/target.ts'
import { WorkerCore, type WorkerStatus } from '../shared/worker/worker.ts'
import { keepPulse, steadySleep } from './clock.ts'
import { DataUse } from './data-use.ts'
import { Device, missingFeature } from './device.ts'
import { Gauges } from './gauges.ts'
import { Previews } from './previews.ts'
import { ThreadSandbox } from './sandbox/thread-sandbox.ts'
import { loadSettings, type Settings, saveSettings } from './settings.ts'
import { openDataChannel } from './webrtc.ts'

const projectSchema = v.object({ title: v.string(), description: v.string(), admitted: v.optional(v.boolean(), true) })

/** All that the page shows, and all that its controls do. */
export class Donation {
  /** What the visitor has asked for. */
  mode: 'off' | 'on' | 'paused' | 'finishing' = 'off'
  status: WorkerStatus = { state: 'stopped' }
  /** The master said goodbye, and has not been back. */
  hasClosed = false
  settings: Settings = loadSettings()
  project: v.InferOutput<typeof projectSchema> | undefined
  readonly address: Address
  readonly data = new DataUse(() => this.#apply())
  readonly previews = new Previews()
  readonly device = new Device(() => this.#apply())
  readonly gauges = new Gauges(() => this.refresh())
  /** Draws the page again. */
  readonly refresh: () => void
  readonly #instance = randomHex(8)
  #worker: WorkerCore | undefined

  constructor(address: Address, refresh: () => void) {
    this.address = address
    this.refresh = refresh
    saveSettings(this.settings)
    void this.#loadProject()
    addEventListener('pagehide', () => void this.#worker?.stop())
  }

  /** Why Start is of no use, if it is not. */
  get obstacle(): string | undefined {
    const missing = missingFeature()
    if (missing)
      return `This browser cannot lend its cores: it lacks ${missing}. Try a current Chrome, Edge, Firefox or Safari.`
    if (this.project?.admitted !== false) return undefined
    const fault = this.address.key
      ? 'The key in this link is wrong, or has been replaced.'
      : 'This link is missing its key.'
    return `${fault} Ask for the whole join link, which ends in #key=…`
  }

  get heldByBattery(): boolean {
    return this.settings.pauseOnBattery && this.device.onBattery
  }

  get displayName(): string {
    return this.settings.name.trim() || `Volunteer ${Number.parseInt(this.settings.secret.slice(0, 3), 16)}`
  }

  start(): void {
    this.mode = 'on'
    this.#worker ??= this.#join()
    this.#apply()
  }

  pause(): void {
    this.mode = 'paused'
    this.#apply()
  }

  /** The first call lets running work finish. A second does not wait. */
  stop(): void {
    void (this.mode === 'finishing' ? this.#worker?.stop() : this.#worker?.finish())
    this.mode = 'finishing'
    this.refresh()
  }

  set(changes: Partial<Settings>): void {
    this.settings = { ...this.settings, ...changes }
    saveSettings(this.settings)
    this.#apply()
  }

  #apply(): void {
    const { cores, cpuPercent, keepAwake, lendGpu } = this.settings
    const gpu = lendGpu && this.device.gpu === 'there'
    const working = this.mode === 'on' && !this.heldByBattery && !this.data.needsConsent
    this.#worker?.change({ name: this.displayName, share: cpuPercent / 100, gpu, ...(working && { slots: cores }) })
    if (!working && this.mode !== 'finishing') this.#worker?.pause()
    this.device.hold(working || this.mode === 'finishing', keepAwake)
    this.refresh()
  }

  #join(): WorkerCore {
    const { address, settings, displayName: name } = this
    const masters = new Masters([address])
    const worker = new WorkerCore({
      masters,
      offer: {
        kind: 'browser',
        name,
        slots: 0,
        tags: [],
        weight: 1,
        secret: settings.secret,
        instance: this.#instance,
      },
      dialers: (base) =>
        workerDialers(
          masters,
          // Firefox makes no WebRTC connection over loopback, and takes seconds to find that out.
          isLoopback(base) && navigator.userAgent.includes('Firefox/') ? 'websocket' : 'auto',
          (signal) => openDataChannel(targetOf(base, masters), signal).then(this.data.count),
          (signal) => openSocket(WebSocket, base, signal).then(this.data.count),
        ),
      createSandbox: (onNote) =>
        new ThreadSandbox(
          (note) => (note.type === 'preview' ? this.#show(note.picture) : onNote(note)),
          () => this.device.loseGpu(),
        ),
      thrift: this.data,
      sleep: steadySleep,
      onStatus: (status) => {
        this.status = status
        this.hasClosed = status.state === 'waiting' && (this.hasClosed || status.error.code === 'closed')
        if (status.state === 'joined') this.gauges.askNow()
        if (status.state === 'stopped') {
          this.mode = 'off'
          this.#worker = undefined
          this.#apply()
        }
        this.refresh()
      },
    })
    this.gauges.follow(worker)
    void keepPulse(worker.stopped)
    return worker
  }

  #show(picture: unknown): void {
    if (!document.hidden && this.previews.add(picture)) this.refresh()
  }

  async #loadProject(): Promise<void> {
    const { key } = this.address
    const headers = { 'X-Join-Key': String(new URLSearchParams(key === undefined ? {} : { key })) }
    try {
      this.project = v.parse(projectSchema, await (await fetch('project.json', { headers })).json())
      document.title = `${this.project.title} · Lend your cores`
    } catch {
      // The master is away. Start still works, and waits for it.
    }
    this.refresh()
  }
}
