/**
 * Freezes the built-ins of the sandbox process, so that an object which leaks from it has no prototype to poison. It
 * is preloaded, as a file of its own.
 *
 * Node's `--frozen-intrinsics` does this too, but first turns properties such as `Array.prototype.constructor` into
 * accessors. V8 then drops its fast paths for spread, `map`, `split` and their like, in every context of the process.
 */
import { runInNewContext } from 'node:vm'

/** The language's own globals, which are all that a fresh context has. */
const names: string[] = runInNewContext('Object.getOwnPropertyNames(globalThis)')

/** Built-ins that have no name, each through one of its instances. */
const unnamed = [
  function* () {},
  async () => {},
  async function* () {},
  [].values(),
  new Map().values(),
  new Set().values(),
  ''[Symbol.iterator](),
  ''.matchAll(/./g),
]

const timers = [setTimeout, clearTimeout, setInterval, clearInterval, setImmediate, clearImmediate, queueMicrotask]
const named = names.flatMap((name) =>
  name === 'globalThis' || name === 'console' ? [] : Reflect.get(globalThis, name),
)

// A set's iterator also visits what is added on the way.
const reached = new Set<unknown>([...named, ...unnamed, ...timers])
for (const each of reached) {
  if (Object(each) !== each) continue
  reached.add(Object.getPrototypeOf(each))
  for (const key of Reflect.ownKeys(each as object)) {
    const { value, get, set } = Object.getOwnPropertyDescriptor(each, key) as PropertyDescriptor
    reached.add(value).add(get).add(set)
  }
}
for (const each of reached) Object.freeze(each)
for (const name of names) Object.defineProperty(globalThis, name, { writable: false, configurable: false })
