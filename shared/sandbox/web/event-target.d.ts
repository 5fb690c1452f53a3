/** The package's `exports` hide its own types. Its classes are those of the DOM. */
declare module 'event-target-shim' {
  export const Event: typeof globalThis.Event
  export const EventTarget: typeof globalThis.EventTarget
  export function defineEventAttribute(prototype: object, type: string): void
  export function setErrorHandler(handler: (error: unknown) => void): void
  export function setWarningHandler(handler: () => void): void
}
