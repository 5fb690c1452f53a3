import { BRIDGE, type ProcessSide } from './bridge.ts'

const processSide = Reflect.get(globalThis, BRIDGE) as ProcessSide
const OwnError = TypeError
const Bytes = Uint8Array

/** A real byte array, whatever a task passed as one, or has done to the methods that made it. */
export function ownView(input: ArrayBufferView | ArrayBuffer): Uint8Array {
  return ArrayBuffer.isView(input) ? new Bytes(input.buffer, input.byteOffset, input.byteLength) : new Bytes(input)
}

/** Wraps a function of the process, so that what it throws, even a stack overflow, stays out of the context. */
export function guard<F extends (...args: never[]) => unknown>(call: F, message: string): F {
  // No spread: it would go through an array iterator that a task can replace.
  return ((a: never, b: never, c: never) => {
    try {
      return call(a, b, c)
    } catch {
      throw new OwnError(message)
    }
  }) as F
}

const MESSAGES: Partial<Record<keyof ProcessSide, string>> = {
  atob: 'The string is not valid base64.',
  btoa: 'The string has a character beyond Latin-1.',
  encodingOf: 'The encoding is not supported.',
}

/** The process, as seen from inside a context. */
export const host = Object.fromEntries(
  Object.entries(processSide).map(([name, call]) => [
    name,
    guard(call, MESSAGES[name as keyof ProcessSide] ?? 'The sandbox could not do that.'),
  ]),
) as unknown as ProcessSide
