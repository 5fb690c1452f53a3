import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { anyValue, check, damage } from '../../test/support/property.ts'
import { concat } from '../bytes.ts'
import { IdTable } from '../id-table.ts'
import { LIMITS } from '../limits.ts'
import { memoryLinks } from '../links/memory-link.ts'
import { decodeValue } from '../values/reader.ts'
import { encodeValue } from '../values/writer.ts'
import { Envelope, encodeEnvelope, Precedent } from './envelope.ts'
import { FrameReader, FrameWriter } from './framing.ts'
import { LAYOUTS, REPLY_LAYOUTS } from './layouts.ts'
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

test('messages of any size arrive whole, in order within their lane', async () => {
  await check(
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

test('a large message is given room only as its bytes arrive, and none if it is over the limit', () => {
  const frames = framesOf([new Uint8Array(40 * 2 ** 20)])
  const reader = new FrameReader()
  for (const [i, frame] of frames.entries()) {
    Array.from(reader.read(frame, () => 1e8))
    expect(reader.heldBytes).toBeLessThanOrEqual(2 * (i + 1) * LIMITS.frameBytes)
  }
  expect(() => [...new FrameReader().read(frames[0], () => 1e6)]).toThrow('over the limit')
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
  const [frame] = framesOf([concat(encodeEnvelope(LAYOUTS.log, 0, fields))])
  expect(await verdictOn([frame])).toBeUndefined()
  await check(
    fc.asyncProperty(damage, async (spoil) => {
      // One byte can turn the message into a `hello`.
      const verdicts = [undefined, 'protocol', 'limit-exceeded', 'version-mismatch']
      expect(verdicts).toContain(await verdictOn([spoil(frame)]))
    }),
  )
})

test('any fields under any type are accepted or refused with a code', async () => {
  const types = fc.constantFrom(...Object.values(LAYOUTS), REPLY_LAYOUTS.call, { code: 999, fields: [] })
  const keys = fc.constantFrom('lease', 'job', 'count', 'n', 'text', 'code', 'protocol', 'worker', 'task', '__proto__')
  const plain = anyValue.filter((value) => typeof value !== 'bigint' && typeof value !== 'object')
  await check(
    fc.asyncProperty(types, fc.dictionary(keys, fc.oneof(plain, fc.jsonValue())), async (type, fields) => {
      const verdict = await verdictOn(framesOf([concat(encodeEnvelope(type, 1, fields))]))
      expect([undefined, 'protocol', 'version-mismatch']).toContain(verdict)
    }),
  )
})

test('a header past the limit is refused, though a body of that size is not', () => {
  const open = (fields) =>
    new Envelope(concat(encodeEnvelope(LAYOUTS.publish, 1, { topic: 'a', ...fields })), 100).open(LAYOUTS.publish)
  expect(open({ body: new Uint8Array(200) }).body).toHaveLength(200)
  expect(() => open({ topic: 'a'.repeat(200) })).toThrow(expect.objectContaining({ code: 'limit-exceeded' }))
})

test('fields that a later version has added are passed over', () => {
  const later = { ...LAYOUTS.publish, fields: [...LAYOUTS.publish.fields, { name: 'extra' }] }
  const message = concat(encodeEnvelope(later, 1, { topic: 'a', extra: [{ b: 1 }], body: Uint8Array.of(7) }))
  expect(new Envelope(message, 100).open(LAYOUTS.publish)).toEqual({ topic: 'a', body: Uint8Array.of(7) })
})

test('a run of like calls repeats little', () => {
  const precedent = new Precedent()
  const [first, second] = ['0123456789ab-10', '0123456789ab-11'].map(
    (requestId) => encodeEnvelope(LAYOUTS.invoke, 1, { name: 'Arith.Mul', requestId, timeoutMs: 30_000 }, precedent)[0],
  )
  expect([first.length, second.length]).toEqual([37, 8])
})

test('fields arrive as they were sent, whatever came before them and whatever overtook them', async () => {
  const words = fc.constantFrom(
    'Arith.Mul',
    'Arith.Add',
    'Arith',
    '',
    '😀😀😀',
    '😀😀😁',
    'x'.repeat(128),
    'x'.repeat(127),
  )
  const bodies = fc.oneof(fc.constant(0), fc.integer({ min: 65_480, max: 65_540 }))
  const calls = fc.record({ name: words, requestId: words, timeoutMs: fc.constantFrom(0, -0, 1.5), bytes: bodies })
  await check(
    fc.asyncProperty(fc.array(fc.tuple(calls, fc.boolean())), async (steps) => {
      const [near, far] = memoryLinks().map((link) => new Peer(link))
      far.handlers = {
        invoke: ({ body, ...fields }) => ({ body: encodeValue({ ...fields, bytes: body.length }, 'echo') }),
      }
      const echoes = steps.map(([{ bytes, ...fields }, ping]) => {
        if (ping) near.ping()
        return near.request('invoke', { ...fields, body: new Uint8Array(bytes) })
      })
      expect((await Promise.all(echoes)).map(({ body }) => decodeValue(body))).toEqual(steps.map(([call]) => call))
      await near.close()
    }),
  )
})

test('both ends keep the same precedent when a repeat is what makes a message large', () => {
  // Cut between the halves of a surrogate pair, the rest of the second name takes more bytes than the whole.
  const names = ['Shop.𠮷get', `Shop.𠮟${'delete'.repeat(4)}`, 'Shop.𠮷get']
  for (let bytes = 65_450; bytes < 65_540; bytes++) {
    const [sent, heard] = [new Precedent(), new Precedent()]
    const arrived = names.map((name, i) => {
      const fields = { name, requestId: '', timeoutMs: 1, body: new Uint8Array(i === 1 ? bytes : 0) }
      const message = concat(encodeEnvelope(LAYOUTS.invoke, 1, fields, sent))
      return new Envelope(message, LIMITS.headerBytes).open(LAYOUTS.invoke, heard).name
    })
    expect(arrived).toEqual(names)
  }
})

test('types and fields keep their places on the wire', async () => {
  const names = ({ fields }) => fields.map(({ name }) => name).join(', ')
  const lines = Object.values(LAYOUTS).map((layout) => {
    const reply = REPLY_LAYOUTS[layout.type]
    return `${layout.code} ${layout.type}(${names(layout)})${reply ? ` -> (${names(reply)})` : ''}\n`
  })
  await expect(lines.join('')).toMatchFileSnapshot('../../test/fixtures/wire.txt')
})

test('a table finds its entries, whichever ids they have', async () => {
  const ids = fc.oneof(
    fc.integer({ min: -2, max: 40 }),
    fc.nat(40).map((n) => n * 512),
    fc.maxSafeInteger(),
  )
  await check(
    fc.property(fc.array(ids, { size: 'large' }), (toggles) => {
      const [open, model] = [new IdTable(), new Map()]
      for (const id of toggles) {
        expect(open.get(id)).toBe(model.get(id))
        if (model.has(id)) expect([open.take(id), model.delete(id)]).toEqual([{ id }, true])
        else open.add(model.set(id, { id }).get(id))
      }
      expect([open.size, open.list()]).toEqual([model.size, [...model.values()].sort((a, b) => a.id - b.id)])
    }),
    { slow: true },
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
