import fc from 'fast-check'
import { expect, test } from 'vitest'
import { check, damage } from '../../test/support/property.ts'
import { encodeFrame, FrameParser } from './frame.ts'

const word = fc.string({ unit: 'grapheme' })
const frame = fc.record({
  version: fc.nat(255),
  ...Object.fromEntries(['response', 'heartbeat', 'oneWay', 'gzip', 'error'].map((flag) => [flag, fc.boolean()])),
  serializeType: fc.nat(15),
  sequence: fc.bigInt({ min: 0n, max: 2n ** 64n - 1n }),
  service: word,
  method: word,
  meta: fc.dictionary(word, word, { noNullPrototype: true }),
  payload: fc.oneof(
    fc.uint8Array(),
    fc.nat(255).map((byte) => new Uint8Array(2000).fill(byte)),
  ),
})

test('frames come out as they went in, however the stream is cut', async () => {
  await check(
    fc.property(fc.array(frame, { maxLength: 4 }), fc.integer({ min: 1, max: 90 }), (frames, step) => {
      const bytes = Buffer.concat(frames.map(encodeFrame))
      const parser = new FrameParser()
      const parsed = []
      for (let at = 0; at < bytes.length; at += step) parsed.push(...parser.push(bytes.subarray(at, at + step)))
      const plain = (each) => ({ ...each, payload: [...each.payload], gzip: each.gzip && each.payload.length > 1024 })
      expect([parsed.map(plain), parser.heldBytes]).toEqual([frames.map(plain), 0])
    }),
  )
})

test('a damaged frame is read, awaited or refused with a code', async () => {
  await check(
    fc.property(frame, damage, (whole, spoil) => {
      try {
        new FrameParser().push(Buffer.from(spoil(encodeFrame(whole))))
      } catch (error) {
        expect(['protocol', 'limit-exceeded']).toContain(error.code)
      }
    }),
  )
})
