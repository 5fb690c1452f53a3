import { EventTarget } from 'event-target-shim'

type Class = new () => object

/** Channels within one realm. Libraries use them as a timer that is not slowed down. `defer` delivers each message. */
export function messageChannels(defer: (callback: () => void) => void): { MessageChannel: Class; MessagePort: Class } {
  const partners = new WeakMap<MessagePort, MessagePort>()

  class MessagePort extends EventTarget {
    /** Messages that came before the port was started. */
    #held: Event[] | undefined = []
    #handler: ((event: Event) => void) | null = null

    get onmessage(): ((event: Event) => void) | null {
      return this.#handler
    }

    set onmessage(handler: ((event: Event) => void) | null) {
      if (this.#handler) this.removeEventListener('message', this.#handler)
      this.#handler = handler
      if (handler) this.addEventListener('message', handler)
      this.start()
    }

    postMessage(message: unknown, options?: object[] | { transfer?: object[] }): void {
      const transfer = (Array.isArray(options) ? options : options?.transfer) ?? []
      const ports = transfer.filter((each) => each instanceof MessagePort)
      // A port cannot be cloned, so a message that may hold one is passed as it is.
      const data =
        ports.length > 0 || Object(message) !== message
          ? message
          : structuredClone(message, { transfer: transfer as never })
      const partner = partners.get(this)
      if (partner) partner.#receive(new MessageEvent('message', { data, ports: ports as never }))
    }

    start(): void {
      const held = this.#held ?? []
      this.#held = undefined
      for (const event of held) this.#receive(event)
    }

    close(): void {
      partners.delete(partners.get(this) ?? this)
      partners.delete(this)
    }

    #receive(event: Event): void {
      if (this.#held) this.#held.push(event)
      else defer(() => this.dispatchEvent(event))
    }
  }

  class MessageChannel {
    readonly port1 = new MessagePort()
    readonly port2 = new MessagePort()

    constructor() {
      partners.set(this.port1, this.port2).set(this.port2, this.port1)
    }
  }

  return { MessageChannel, MessagePort }
}
