/** What only some browsers offer, and then mostly on https or localhost. */

interface Battery extends EventTarget {
  charging: boolean
}

const GPU_RETRY_MS = 5000

export class Device {
  readonly canKeepAwake = 'wakeLock' in navigator
  /** Whether the browser has given a WebGPU adapter, and whether it still does. */
  gpu: 'none' | 'there' | 'gone' = 'none'
  readonly #onChange: () => void
  #battery: Battery | undefined
  #screenLock: Promise<WakeLockSentinel | undefined> | undefined
  #releaseTab: (() => void) | undefined
  #keepAwake = false

  constructor(onChange: () => void) {
    this.#onChange = onChange
    void this.#findGpu()
    const { getBattery } = navigator as { getBattery?: () => Promise<Battery> }
    getBattery?.call(navigator).then(
      (battery) => {
        this.#battery = battery
        battery.addEventListener('chargingchange', onChange)
        onChange()
      },
      () => {},
    )
    // A browser takes the screen lock away whenever the tab is hidden.
    document.addEventListener('visibilitychange', () => this.#lockScreen())
  }

  get knowsBattery(): boolean {
    return this.#battery !== undefined
  }

  get onBattery(): boolean {
    return this.#battery?.charging === false
  }

  /** A task has found no adapter, as after a driver's crash. It is looked for again every so often. */
  loseGpu(): void {
    if (this.gpu !== 'there') return
    this.gpu = 'gone'
    this.#onChange()
    setTimeout(() => this.#findGpu(), GPU_RETRY_MS)
  }

  /** While it is working, the tab holds a Web Lock, for which some browsers do not freeze it. Chrome may all the same. */
  hold(working: boolean, keepAwake: boolean): void {
    if (working && !this.#releaseTab) {
      const released = new Promise<void>((resolve) => {
        this.#releaseTab = resolve
      })
      navigator.locks?.request('manyhands', { mode: 'shared' }, () => released).catch(() => {})
    } else if (!working) {
      this.#releaseTab?.()
      this.#releaseTab = undefined
    }
    if (this.#keepAwake === (working && keepAwake)) return
    this.#keepAwake = working && keepAwake
    this.#lockScreen()
  }

  async #findGpu(): Promise<void> {
    const { gpu } = navigator as { gpu?: { requestAdapter(): Promise<unknown> } }
    if (await gpu?.requestAdapter().catch(() => undefined)) {
      this.gpu = 'there'
      this.#onChange()
    } else if (this.gpu === 'gone') {
      setTimeout(() => this.#findGpu(), GPU_RETRY_MS)
    }
  }

  #lockScreen(): void {
    void this.#screenLock?.then((lock) => lock?.release())
    const wanted = this.#keepAwake && this.canKeepAwake && !document.hidden
    this.#screenLock = wanted ? navigator.wakeLock.request('screen').catch(() => undefined) : undefined
  }
}

/** The first thing that a worker needs and this browser lacks. Without WebRTC it can still use a WebSocket. */
export function missingFeature(): string | undefined {
  const needs = {
    Worker: 'Web Workers',
    WebAssembly: 'WebAssembly',
    WebSocket: 'WebSockets',
    structuredClone: 'structuredClone',
  }
  return Object.entries(needs).find(([name]) => !Reflect.get(globalThis, name))?.[1]
}
