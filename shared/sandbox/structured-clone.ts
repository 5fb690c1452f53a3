import { setOwn, TYPED_ARRAYS, typeName } from '../values/format.ts'

const ERRORS = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError]
const VIEWS = [...TYPED_ARRAYS, DataView] as unknown as (new (...args: unknown[]) => object)[]

/**
 * A browser's own `structuredClone` does not know the classes in web/, and Node's would build the copy out of the
 * process's objects. `detach` empties a buffer that has been transferred.
 */
export function structuredCloneWith(detach: (bytes: Uint8Array) => void): typeof structuredClone {
  return <T>(value: T, options?: StructuredSerializeOptions): T => {
    const transfer = [...(options?.transfer ?? [])] as object[]
    const copy = clone(value, new Map(transfer.filter((each) => !isBuffer(each)).map((each) => [each, each])))
    for (const buffer of transfer.filter(isBuffer)) detach(new Uint8Array(buffer))
    return copy as T
  }
}

function isBuffer(value: object): value is ArrayBuffer {
  return value instanceof ArrayBuffer
}

function clone(value: unknown, copies: Map<object, object>): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') throw uncloneable(`A ${typeof value}`)
  if (typeof value !== 'object' || value === null) return value
  const known = copies.get(value)
  if (known) return known
  const copy = shell(value, copies)
  copies.set(value, copy)
  if (copy instanceof Map) {
    for (const [key, item] of value as typeof copy) copy.set(clone(key, copies), clone(item, copies))
  } else if (copy instanceof Set) {
    for (const item of value as typeof copy) copy.add(clone(item, copies))
  } else if (Array.isArray(copy) || typeName(copy) === 'Object') {
    for (const [key, item] of Object.entries(value)) setOwn(copy as Record<string, unknown>, key, clone(item, copies))
  }
  return copy
}

/** A copy without its members, which may refer back to it. */
function shell(value: object, copies: Map<object, object>): object {
  const type = typeName(value)
  if (type === 'Object') return {}
  if (Array.isArray(value)) return new Array(value.length)
  if (value instanceof Map) return new Map()
  if (value instanceof Set) return new Set()
  if (value instanceof Date) return new Date(value)
  if (value instanceof RegExp) return new RegExp(value)
  if (value instanceof ArrayBuffer) return value.slice(0)
  if (type === 'DOMException') return new DOMException((value as Error).message, (value as Error).name)
  if (value instanceof Error) {
    const options = 'cause' in value ? { cause: value.cause } : undefined
    const copy = new (ERRORS.find(({ name }) => name === value.name) ?? Error)(value.message, options)
    return Object.assign(copy, { stack: value.stack })
  }
  const View = VIEWS.find(({ name }) => name === type)
  if (View && ArrayBuffer.isView(value)) {
    return new View(clone(value.buffer, copies), value.byteOffset, 'length' in value ? value.length : value.byteLength)
  }
  if (['Boolean', 'Number', 'String', 'BigInt'].includes(type)) return Object(value.valueOf())
  // Nothing can change these.
  if (['Blob', 'File', 'CryptoKey', 'WebAssembly.Module'].includes(type)) return value
  if (type === 'ImageData') {
    const { data, width, height } = value as { data: Uint8ClampedArray; width: number; height: number }
    return Reflect.construct(value.constructor, [clone(data, copies), width, height])
  }
  throw uncloneable(`A ${type}`)
}

function uncloneable(what: string): Error {
  return new DOMException(`${what} could not be cloned.`, 'DataCloneError')
}
