/** WebGPU for a task's realm. It is bundled with thread.ts. */
import type { EventLoop } from '../../shared/sandbox/event-loop.ts'

interface Device extends EventTarget {
  lost: Promise<{ reason: string }>
  queue: { onSubmittedWorkDone(): Promise<void> }
}

type Listener = (event: Event) => void
type Method = (...args: unknown[]) => unknown

/** Taken before the realm is sealed. A thread that is no secure context has none. */
const gpu = (navigator as { gpu?: { requestAdapter(): Promise<unknown> } }).gpu
const GLOBALS = Object.fromEntries(
  Object.getOwnPropertyNames(gpu ? globalThis : {})
    .filter((name) => /^(GPU|WGSL)/.test(name))
    .map((name) => [name, Reflect.get(globalThis, name)]),
)
const listen = EventTarget.prototype.addEventListener
const ERROR_EVENT = 'uncapturederror'

/**
 * Gives a realm `navigator.gpu`. Every promise and event of the GPU goes through the realm's event loop, so that no
 * code of the task runs between batches.
 */
export class GpuAccess {
  readonly #loop: EventLoop
  /** The devices that are not lost, each with a function that waits for its queue. */
  readonly #devices = new Map<Device, () => Promise<unknown>>()
  readonly #gated = new WeakMap<Promise<unknown>, Promise<unknown>>()
  readonly #listeners = new WeakMap<object, Set<Listener>>()
  readonly #lostOf = Object.getOwnPropertyDescriptor(GLOBALS.GPUDevice.prototype, 'lost')?.get as () => Device['lost']
  readonly #workDone: Device['queue']['onSubmittedWorkDone'] = GLOBALS.GPUQueue.prototype.onSubmittedWorkDone
  readonly #onLost: () => void

  static async isThere(): Promise<boolean> {
    return Boolean(await gpu?.requestAdapter().catch(() => undefined))
  }

  /** `onLost` is called when a device is lost other than by the task's own `destroy`. */
  constructor(loop: EventLoop, onLost: () => void) {
    this.#loop = loop
    this.#onLost = onLost
    for (const { prototype } of Object.values(GLOBALS)) if (prototype) this.#gateAll(prototype)
    const listenersOf = (device: object): Set<Listener> | undefined => this.#listeners.get(device)
    // EventTarget's own methods are gone with the realm's other globals.
    Object.defineProperty(GLOBALS.GPUDevice.prototype, `on${ERROR_EVENT}`, { value: null, writable: true })
    Object.assign(GLOBALS.GPUDevice.prototype, {
      addEventListener(this: object, type: string, listener: Listener): void {
        if (type === ERROR_EVENT) listenersOf(this)?.add(listener)
      },
      removeEventListener(this: object, _: string, listener: Listener): void {
        listenersOf(this)?.delete(listener)
      },
    })
    Object.assign(globalThis, GLOBALS)
    Object.assign(navigator, { gpu })
  }

  /** Resolves once the GPU has done the work in hand, and so has told of any loss that it caused. */
  async settled(): Promise<void> {
    await Promise.allSettled(Array.from(this.#devices.values(), (workDone) => workDone()))
  }

  #gateAll(prototype: object): void {
    const gate = (result: unknown): unknown => (result instanceof Promise ? this.#gate(result) : result)
    const gated = (method: Method): Method =>
      function (this: unknown, ...args) {
        return gate(Reflect.apply(method, this, args))
      }
    for (const [name, { value, get }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      if (get) Object.defineProperty(prototype, name, { get: gated(get) })
      else if (typeof value === 'function' && name !== 'constructor')
        Object.defineProperty(prototype, name, { value: gated(value) })
    }
  }

  #gate(promise: Promise<unknown>): Promise<unknown> {
    const gated =
      this.#gated.get(promise) ??
      new Promise((resolve, reject) => {
        let settle = (): void => {}
        const announce = this.#loop.expect(() => settle())
        const arrive = (how: (outcome: unknown) => void) => (outcome: unknown) => {
          if (outcome instanceof GLOBALS.GPUDevice) this.#watch(outcome as Device)
          settle = () => how(outcome)
          announce()
        }
        promise.then(arrive(resolve), arrive(reject))
      })
    this.#gated.set(promise, gated)
    return gated
  }

  #watch(device: Device): void {
    const listeners = new Set<Listener>()
    const { queue } = device
    const lost = this.#lostOf.call(device).then(({ reason }) => {
      this.#devices.delete(device)
      if (reason !== 'destroyed') this.#onLost()
    })
    this.#listeners.set(device, listeners)
    this.#devices.set(device, () => Promise.race([lost, this.#workDone.call(queue).catch(() => lost)]))
    listen.call(device, ERROR_EVENT, (event) =>
      this.#loop.expect(() => {
        const all = [...listeners, Reflect.get(device, `on${ERROR_EVENT}`)].filter(Boolean)
        // A wrong shader would otherwise give zeros, and no word of why.
        if (all.length === 0) console.error(`WebGPU: ${Reflect.get(event, 'error')?.message}`)
        for (const listener of all) listener.call(device, event)
      })(),
    )
  }
}
