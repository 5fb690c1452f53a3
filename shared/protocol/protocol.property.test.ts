import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { anyValue, check, damage } from '../../test/support/property.ts'
import { concat } from '../bytes.ts'
import { LIMITS } from '../limits.ts'
import { memoryLinks } from '../links/memory-link.ts'
import { encodeEnvelope } from './envelope.ts'
import { FrameReader, FrameWriter } from './framing.ts'
import { NOTICES, REQUESTS } from './messages.ts'
import { Peer } from './peer.ts'

function framesOf(messages) {
  const frames = []
  const writer = new FrameWriter({ bufferedBytes: 0, send: (frame) => frames.push(frame) })
  for (const message of messages)
    writer.write([message.subarray(0, 3), message.subarray(3)].filter((part) => part.length))
  writer.flush()
  return frames
}

const sizes = fc.oneof(
  fc.integer({ min: 1, max: 200 }),
  fc.integer({ min: 65_520, max: 65_545 }),
  fc.constant(2 * 65_532),
)

test('messages of any size arrive whole, in order within their lane', () => {
  check(
    fc.property(fc.array(sizes, { maxLength: 12 }), (lengths) => {
      const messages = lengths.map((length, i) => new Uint8Array(length).fill(i).fill(255 - i, -1))
      const reader = new FrameReader()
      const received = framesOf(messages).flatMap((frame) => [...reader.read(frame, () => 1e6)])
      for (const small of [true, false]) {
        const lane = (list) => list.filter(({ length }) => length <= LIMITS.frameBytes - 4 === small)
        expect(lane(received).map(({ length }) => length)).toEqual(lane(messages).map(({ length }) => length))
        expect(Buffer.concat(lane(received)).equals(Buffer.concat(lane(messages)))).toBe(true)
      }
    }),
  )
})

test('small messages share a frame', () => {
  expect(framesOf(Array.from({ length: 60 }, () => new Uint8Array(100)))).toHaveLength(1)
})

/** Sends frames to a peer that accepts every type of message, and returns why it hung up, if it did. */
async function verdictOn(frames) {
  const [near, far] = memoryLinks()
  const peer = new Peer(far)
  peer.handlers = Object.fromEntries(Object.keys({ ...NOTICES, ...REQUESTS }).map((type) => [type, () => ({})]))
  for (const frame of frames) near.send(frame)
  await new Promise(setImmediate)
  const { ended } = peer
  near.close()
  await peer.closed
  return ended?.code
}

test('damaged frames end the link with a code, and never with our own error', async () => {
  const fields = { lease: 1, index: 2, level: 'info', text: 'hello', body: new Uint8Array(3) }
  const [frame] = framesOf([concat(encodeEnvelope('log', 0, fields))])
  expect(await verdictOn([frame])).toBeUndefined()
  await check(
    fc.asyncProperty(damage, async (spoil) => {
      expect([undefined, 'protocol', 'limit-exceeded']).toContain(await verdictOn([spoil(frame)]))
    }),
  )
})

test('any fields under any type are accepted or refused with a code', async () => {
  const types = fc.constantFrom(...Object.keys({ ...NOTICES, ...REQUESTS }), 'reply', '__proto__', 'constructor')
  const keys = fc.constantFrom('lease', 'job', 'count', 'n', 'text', 'code', 'protocol', 'worker', 'task', '__proto__')
  const plain = anyValue.filter((value) => typeof value !== 'bigint' && typeof value !== 'object')
  await check(
    fc.asyncProperty(types, fc.dictionary(keys, fc.oneof(plain, fc.jsonValue())), async (type, fields) => {
      const verdict = await verdictOn(framesOf([concat(encodeEnvelope(type, 1, fields))]))
      expect([undefined, 'protocol', 'version-mismatch']).toContain(verdict)
    }),
  )
})

test('a peer that stays silent is dropped within ten seconds, and its requests settle', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  try {
    const peer = new Peer(memoryLinks()[0])
    const request = peer.request('jobs', {})
    vi.advanceTimersByTime(5000)
    expect(peer.ended).toBeUndefined()
    vi.advanceTimersByTime(4000)
    await expect(request).rejects.toMatchObject({ code: 'disconnected' })
  } finally {
    vi.useRealTimers()
  }
})

test('a peer that only answers pings is kept', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  const peers = memoryLinks().map((link) => new Peer(link))
  for (let second = 0; second < 60; second++) {
    vi.advanceTimersByTime(1000)
    for (let turn = 0; turn < 2; turn++) await new Promise(setImmediate)
  }
  vi.useRealTimers()
  expect(peers.map((peer) => peer.ended)).toEqual([undefined, undefined])
  await peers[0].close()
})
