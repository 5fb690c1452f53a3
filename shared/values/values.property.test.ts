import { deepStrictEqual } from 'node:assert'
import { runInNewContext } from 'node:vm'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { pack } from '../../test/support/cluster.ts'
import { AWKWARD_VALUES, anyValue, check, damage } from '../../test/support/property.ts'
import { concat } from '../bytes.ts'
import { Failure, TaskError } from '../errors.ts'
import { LIMITS } from '../limits.ts'
import { decodePack, decodeValue } from './reader.ts'
import { scanPack } from './scan.ts'
import { toJson } from './tagged-json.ts'
import { encodeFailure, encodeValue, PackWriter } from './writer.ts'

test('awkward values come back exactly', () => {
  deepStrictEqual(decodePack(pack(AWKWARD_VALUES)), AWKWARD_VALUES)
  expect({}.x).toBeUndefined()
})

test('any value comes back as structuredClone gives it, from any cut of its pack', async () => {
  await check(
    fc.property(fc.array(anyValue, { maxLength: 5 }), fc.nat(), (values, cut) => {
      const from = cut % (values.length + 1)
      const bytes = scanPack(pack(values), values.length).slice(from, values.length).bytes
      expect(decodePack(bytes)).toEqual(structuredClone(values.slice(from)))
    }),
  )
})

test('damaged bytes are refused with a code, or else can be read', async () => {
  await check(
    fc.property(fc.array(anyValue, { maxLength: 3 }), damage, (values, spoil) => {
      const bytes = spoil(pack(values))
      try {
        scanPack(bytes, values.length)
      } catch (error) {
        expect(error.code).toBe('protocol')
        return
      }
      expect(decodePack(bytes)).toHaveLength(values.length)
    }),
  )
})

test('the bytes of a value are fixed, since stores hold them', () => {
  const value = { a: [1, -2, 0.5, 'é', null], b: new Map([[256n, new Uint16Array([7])]]) }
  expect(Buffer.from(encodeValue(value, 'v')).toString('hex')).toBe(
    '0d020801610b058104feffffff05000000000000e03f0802c3a9010801620e01060201001003020700',
  )
})

test('an error keeps its class, fields, cause and errors, and leaves out what cannot travel', () => {
  const inner = Object.assign(runInNewContext("new TypeError('\\x1b[2J')"), { errno: -2 })
  const error = Object.assign(new AggregateError([inner], 'all', { cause: { inner } }), { code: 1n, drop: () => {} })
  error.self = error
  const bytes = encodeValue([error, { $error: 'Error', message: 'only an object' }], 'v')
  const [copy, lookalike] = decodeValue(scanPack(bytes, 1).bytes)
  expect([copy instanceof AggregateError, { ...copy }, lookalike instanceof Error]).toEqual([true, { code: 1n }, false])
  for (const each of [copy.errors[0], copy.cause.inner])
    expect([each instanceof TypeError, each.message, each.errno, each.stack]).toEqual([
      true,
      '\x1b[2J',
      -2,
      'TypeError: \ufffd[2J',
    ])
  expect(toJson(copy.errors[0])).toBe('{"$error":{"name":"TypeError","message":"\\u001b[2J","errno":-2}}')
})

test('damaged errors and failures are refused with a code, or else can be read and shown', async () => {
  const thrown = Object.assign(new RangeError('a', { cause: new Error('b') }), { toString: 1, n: [2] })
  const bytes = concat([encodeValue(thrown, 'v'), encodeFailure(new Failure('task-failed', 'a', 'Error', '', thrown))])
  await check(
    fc.property(damage, (spoil) => {
      const spoilt = spoil(bytes)
      try {
        scanPack(spoilt, 2)
      } catch (error) {
        expect(error.code).toBe('protocol')
        return
      }
      const shown = decodePack(spoilt).map((value) =>
        toJson(value instanceof Failure ? new TaskError(0, value) : value),
      )
      expect(shown).toHaveLength(2)
    }),
  )
})

test('objects of another realm, and Buffers, travel', () => {
  const foreign = runInNewContext('({ at: new Date(1), set: new Set([1]) })')
  deepStrictEqual(decodeValue(encodeValue([foreign, Buffer.from('a')], 'v')), [
    { at: new Date(1), set: new Set([1]) },
    new Uint8Array([97]),
  ])
})

const circle = { list: [] }
circle.list.push(circle)
const nest = (depth) => (depth === 0 ? 1 : [nest(depth - 1)])

test.each(
  [
    [{ a: [1, () => {}] }, 'shared.a[1] is a function'],
    [{ 'a b': Symbol() }, 'shared["a b"] is a symbol'],
    [new Map([['k', new Set([1, /x/])]]), 'shared.get("k").values()[1] is an instance of RegExp'],
    [new (class Point {})(), 'shared is an instance of Point'],
    [circle, 'shared.list[0] is a circular reference'],
    [nest(LIMITS.valueDepth + 1), 'levels deep'],
    [new Uint8Array(LIMITS.valueBytes + 100), 'past the 256 MiB'],
  ].map(([value, words]) => ({ value, words })),
)('what cannot travel is named: $words', ({ value, words }) => {
  const writer = new PackWriter()
  writer.write('before', 'shared')
  expect(() => writer.write(value, 'shared')).toThrow(words)
  expect(decodePack(writer.finish())).toEqual(['before'])
})

test('the scanner takes the deepest honest value, and nothing deeper', () => {
  const deepest = encodeValue(nest(LIMITS.valueDepth), 'v')
  expect(scanPack(deepest, 1).count).toBe(1)
  expect(() => scanPack(Uint8Array.from([11, 1, ...deepest]), 1)).toThrow('nested too deeply')
})
