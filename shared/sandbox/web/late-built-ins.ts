const ITERATOR_PROTOTYPE: object = Object.getPrototypeOf(Object.getPrototypeOf([].values()))

/** Methods that a current browser has, and that Node 20 or an older browser lacks. language.ts supplies them. */
const METHODS: [owner: object, names: string][] = [
  [ITERATOR_PROTOTYPE, 'drop every filter find flatMap forEach map reduce some take toArray'],
  [Set.prototype, 'union intersection difference symmetricDifference isSubsetOf isSupersetOf isDisjointFrom'],
  [Uint8Array, 'fromBase64 fromHex'],
  [Uint8Array.prototype, 'setFromBase64 setFromHex toBase64 toHex'],
  [Promise, 'try withResolvers'],
  [Object, 'groupBy'],
  [Map, 'groupBy'],
  [Map.prototype, 'getOrInsert getOrInsertComputed'],
  [WeakMap.prototype, 'getOrInsert getOrInsertComputed'],
  [Array, 'fromAsync'],
  [ArrayBuffer.prototype, 'transfer transferToFixedLength'],
  [Error, 'isError'],
  [RegExp, 'escape'],
  [Math, 'sumPrecise'],
]

/**
 * Puts a stub in the place of each missing method, which calls `load` when it is used. Returns the function through
 * which `load` is to install the real ones.
 */
export function stubLateBuiltIns(load: () => void): <T>(install: () => T) => T {
  // Compilers that lower `using` fall back on these same symbols.
  for (const name of ['dispose', 'asyncDispose'])
    if (!(name in Symbol)) define(Symbol, name, Symbol.for(`Symbol.${name}`))
  const real = new Map<unknown, unknown>()
  const stubs: [owner: object, name: string, stub: unknown][] = []
  for (const [owner, names] of METHODS) {
    for (const name of names.split(' ')) {
      if (name in owner) continue
      const stub = function (this: unknown, ...args: unknown[]): unknown {
        load()
        return Reflect.apply(real.get(stub) as () => unknown, this, args)
      }
      define(owner, name, stub)
      stubs.push([owner, name, stub])
    }
  }
  return (install) => {
    // The library that `install` runs adds only what is missing, and a task's own polyfill may be calling a stub.
    const before = stubs.map(([owner, name]) => Reflect.get(owner, name))
    for (const [owner, name] of stubs) Reflect.deleteProperty(owner, name)
    try {
      return install()
    } finally {
      for (const [i, [owner, name, stub]] of stubs.entries()) {
        const value = Reflect.get(owner, name)
        real.set(stub, value)
        if (before[i] !== stub || !value) define(owner, name, before[i])
      }
    }
  }
}

function define(owner: object, name: string, value: unknown): void {
  Object.defineProperty(owner, name, { value, writable: true, configurable: true })
}
