import { isWebKit } from './webkit/engine.ts'

/** The bundle of thread.ts, put here by the build. */
declare const THREAD_SOURCE: string

/** A frame that misses this many checks in a row, a second apart, has crashed. */
const MISSED_CHECKS = 10

/** The sandboxed frame that starts and stops Web Workers for the page. See public/sandbox.html. */
export class SandboxFrame {
  static #current: SandboxFrame | undefined

  /** The page's frame; a new one if the last has died. */
  static get current(): SandboxFrame {
    SandboxFrame.#current ??= new SandboxFrame()
    return SandboxFrame.#current
  }

  /** Called when the frame dies, and every thread with it, as when one of them runs out of memory. */
  readonly mourners = new Set<() => void>()
  readonly #element = document.createElement('iframe')
  readonly #control: MessagePort
  readonly #timer = setInterval(() => this.#check(), 1000)
  #missed = 0
  #lastThread = 0

  private constructor() {
    const { port1, port2 } = new MessageChannel()
    this.#control = port1
    port1.onmessage = () => {
      this.#missed = 0
    }
    const frame = this.#element
    frame.setAttribute('sandbox', 'allow-scripts')
    // Tasks ran about a tenth slower in a hidden frame, whose process Chromium treats as one in the background.
    frame.style.cssText = 'position: fixed; top: 0; left: 0; width: 1px; height: 1px; border: 0'
    frame.inert = true
    frame.ariaHidden = 'true'
    frame.title = 'Sandbox'
    frame.src = 'sandbox.html'
    const hand = async (): Promise<void> => {
      const prelude = isWebKit ? (await import('./webkit/prelude-source.ts')).default : ''
      frame.contentWindow?.postMessage(prelude + THREAD_SOURCE, '*', [port2])
    }
    // Without its prelude the frame stays silent, and is soon taken for dead.
    frame.addEventListener('load', () => hand().catch(() => {}), { once: true })
    document.body.append(frame)
  }

  startThread(gpu: boolean): { port: MessagePort; stop(): void } {
    const id = ++this.#lastThread
    const { port1, port2 } = new MessageChannel()
    this.#control.postMessage({ start: id, gpu }, [port2])
    const stop = (): void => {
      port1.close()
      this.#control.postMessage({ stop: id })
    }
    return { port: port1, stop }
  }

  #check(): void {
    this.#control.postMessage({})
    if (++this.#missed < MISSED_CHECKS) return
    SandboxFrame.#current = undefined
    clearInterval(this.#timer)
    this.#control.close()
    this.#element.remove()
    for (const mourn of this.mourners) mourn()
  }
}
