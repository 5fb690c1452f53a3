import { defineEventAttribute, Event, EventTarget, setErrorHandler, setWarningHandler } from 'event-target-shim'
import { AbortController, AbortSignal } from './abort.ts'
import { messageChannels } from './message-channel.ts'
import { type Part, tagged } from './platform.ts'

/** A class of event that has these fields, with these defaults. */
function eventWith(defaults: Record<string, unknown>): typeof Event {
  return class extends Event {
    constructor(type: string, init: EventInit = {}) {
      super(type, init)
      for (const [name, value] of Object.entries(defaults))
        Reflect.set(this, name, Reflect.get(init, name) === undefined ? value : Reflect.get(init, name))
    }
  }
}

export default (({ defer, report }) => {
  setErrorHandler(report)
  setWarningHandler(() => {})
  const { MessageChannel, MessagePort } = messageChannels(defer)
  defineEventAttribute(AbortSignal.prototype, 'abort')
  // A task's global scope takes listeners, though nothing but the task itself sends it events.
  const scope = new EventTarget()
  return {
    ...tagged({
      EventTarget,
      Event,
      CustomEvent: eventWith({ detail: null }),
      MessageEvent: eventWith({ data: null, origin: '', source: null, ports: Object.freeze([]) }),
      ErrorEvent: eventWith({ message: '', filename: '', lineno: 0, colno: 0, error: undefined }),
      ProgressEvent: eventWith({ lengthComputable: false, loaded: 0, total: 0 }),
      AbortController,
      AbortSignal,
      MessageChannel,
      MessagePort,
    }),
    addEventListener: scope.addEventListener.bind(scope),
    removeEventListener: scope.removeEventListener.bind(scope),
    dispatchEvent: scope.dispatchEvent.bind(scope),
  }
}) satisfies Part
