import { ManyhandsError } from '../errors.ts'
import { clip, plainLine } from '../text.ts'

/** A service's name may have dots, as a protobuf package does. A method's may not. */
export const SERVICE_NAME = /^[\p{L}\p{N}_$][\p{L}\p{N}_$./-]{0,127}$/u

/** Fresh slices would have to be hashed again for each call. Callers choose the names, so it is emptied when full. */
const splits = new Map<string, Split>()
const SPLITS = { most: 1000, chars: 256 }

type Split = readonly [service: string, method: string]

export function splitName(name: string): Split {
  const known = splits.get(name)
  if (known) return known
  const dot = typeof name === 'string' ? name.lastIndexOf('.') : -1
  if (dot < 1 || dot === name.length - 1) {
    throw new ManyhandsError(
      'invalid-argument',
      `"${shown(String(name))}" is not a method's name. Write it as Service.Method.`,
    )
  }
  const split = [name.slice(0, dot), name.slice(dot + 1)] as const
  if (splits.size >= SPLITS.most) splits.clear()
  if (name.length <= SPLITS.chars) splits.set(name, split)
  return split
}

let joined = { service: '', method: '', name: '.' }

/** Calls come in runs, and a string that is used again is already flat and hashed. */
export function joinName(service: string, method: string): string {
  if (joined.service !== service || joined.method !== method) joined = { service, method, name: `${service}.${method}` }
  return joined.name
}

export function checkServiceName(name: string): void {
  if (typeof name === 'string' && SERVICE_NAME.test(name)) return
  throw new ManyhandsError(
    'invalid-argument',
    `"${shown(String(name))}" cannot name a service. Use letters, digits and . _ - only.`,
  )
}

export function unknownService(service: string): ManyhandsError {
  const remedy = 'Start a node that offers it, or deploy it; waitFor() waits for that.'
  return new ManyhandsError('unknown-service', `There is no service "${shown(service)}". ${remedy}`)
}

export function unknownMethod(service: string, method: string, methods: Iterable<string>): ManyhandsError {
  return new ManyhandsError(
    'unknown-method',
    `${service} has no method "${shown(method)}". It has: ${clip([...methods].join(', '), 500)}.`,
  )
}

export function pastDeadline(name: string, timeoutMs: number): ManyhandsError {
  return new ManyhandsError(
    'timeout',
    `${name} passed its deadline of ${Math.round(timeoutMs)} ms. Raise timeoutMs, or add nodes.`,
  )
}

export function breakersOpen(name: string): ManyhandsError {
  return new ManyhandsError(
    'breaker-open',
    `The circuit breaker of every node of ${name} is open, after calls that failed. Try again shortly.`,
  )
}

function shown(text: string): string {
  return clip(plainLine(text), 200)
}

export type Handler = (args: unknown, ctx: object) => unknown

/** The methods that an object or its classes declare: never `constructor`, Object's own, getters or `_private` ones. */
export function methodsOf(service: object): Map<string, Handler> {
  const methods = new Map<string, Handler>()
  const isRoot = (owner: object): boolean =>
    owner !== service && Object.getPrototypeOf(owner) === null && Object.hasOwn(owner, 'hasOwnProperty')
  for (let owner = service; owner && !isRoot(owner); owner = Object.getPrototypeOf(owner)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      const hidden = name in Object.prototype || name.startsWith('_') || name.includes('.')
      if (typeof value === 'function' && !hidden && !methods.has(name)) methods.set(name, value.bind(service))
    }
  }
  return methods
}
