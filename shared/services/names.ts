import { ManyhandsError } from '../errors.ts'
import { clip, plainLine } from '../text.ts'

/** A service's name may have dots, as a protobuf package does. A method's may not. */
export const SERVICE_NAME = /^[\p{L}\p{N}_$][\p{L}\p{N}_$./-]{0,127}$/u

export function splitName(name: string): [service: string, method: string] {
  const dot = typeof name === 'string' ? name.lastIndexOf('.') : -1
  if (dot < 1 || dot === name.length - 1) {
    throw new ManyhandsError(
      'invalid-argument',
      `"${shown(String(name))}" is not a method's name. Write it as Service.Method.`,
    )
  }
  return [name.slice(0, dot), name.slice(dot + 1)]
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
