import fc from 'fast-check'

const STINT = 1000

/** A fixed seed in `npm test`; `npm run fuzz` sets FUZZ_RUNS, and takes a new seed unless FUZZ_SEED repeats one. A `slow` property gets a tenth. */
export async function check(property, { slow = false } = {}) {
  const { FUZZ_RUNS, FUZZ_SEED } = process.env
  const seed = Number(FUZZ_SEED ?? (FUZZ_RUNS ? Date.now() % 2 ** 31 : 1))
  // In stints, since the test runner gives up on a thread that never answers it.
  for (let done = 0, runs = FUZZ_RUNS ? FUZZ_RUNS / (slow ? 10 : 1) : 200; done < runs; done += STINT) {
    await fc.assert(property, { seed: seed + done, numRuns: Math.min(STINT, runs - done) })
    await new Promise(setImmediate)
  }
}

export const anyValue = fc.anything({
  stringUnit: fc.oneof(
    fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
    fc.constantFrom('a', '\ud800', '\ufeff'),
  ),
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withNullPrototype: true,
  maxDepth: 3,
})

/** Overwrites, inserts and removes a few bytes. */
export const damage = fc
  .array(fc.tuple(fc.nat(), fc.integer({ min: 0, max: 255 }), fc.nat(2)), { minLength: 1, maxLength: 4 })
  .map((edits) => (bytes) => {
    const list = [...bytes]
    for (const [at, byte, how] of edits)
      list.splice(at % (list.length + 1), how === 1 ? 0 : 1, ...(how === 2 ? [] : [byte]))
    return Uint8Array.from(list)
  })

/** The values that encodings most often get wrong. */
export const AWKWARD_VALUES = [
  ...[undefined, null, true, false, 0, -0, 127, 128, -1, 2 ** 31, -(2 ** 31), 2 ** 53, 0.1, Number.NaN, -1 / 0],
  ...[0n, -1n, 2n ** 64n, -(7n ** 200n), '', '\ufeffmark', 'é😀', `${'a'.repeat(300)}\ud800`, new Date(-1e12)],
  ...[[], Object.assign(new Array(3), { 1: 'only' }), { a: undefined }, JSON.parse('{"__proto__":{"x":1}}')],
  ...[new Map([[{ key: 1 }, new Set([1n, 'a'])]]), new Uint8Array([1, 2, 3]).buffer, new Float64Array([-0, 1.5])],
  ...[new BigInt64Array([-5n]), new Uint8ClampedArray([255]), new Int16Array([1, 2, 3, 4]).subarray(1, 3)],
]
