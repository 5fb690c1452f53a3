import { expect, test, vi } from 'vitest'
import { count } from '../../test/support/cluster.ts'
import { Health } from './breaker.ts'
import { Selectors } from './selectors.ts'

const endpoints = (...traits) =>
  traits.map((trait, i) => ({ id: 'abcdefghijk'[i], weight: 1, rttMs: 1, health: new Health({}), ...trait }))

function picks(list, times, wish) {
  const selectors = new Selectors()
  return count(times)
    .map((i) => selectors.pick(list, { key: `key ${i}`, ...wish })?.id)
    .join('')
}

test('weighted is smooth, and never picks a weight of 0', () => {
  expect(picks(endpoints({ weight: 5 }, {}, {}, { weight: 0 }), 14, { select: 'weighted' })).toBe('aabacaaaabacaa')
})

test('hash is fixed, even, blind to order, and moves only the keys of a node that comes or goes', () => {
  const nodes = endpoints(...count(11).map(() => ({})))
  const [ten, eleven] = [nodes.slice(0, 10), nodes].map((list) => picks(list, 10_000, { select: 'hash' }))
  expect(ten.slice(0, 12)).toMatchInlineSnapshot(`"jijiigeieace"`)
  expect(picks(nodes.toReversed(), 10_000, { select: 'hash' })).toBe(eleven)
  expect(new Set([...eleven].filter((id, i) => id !== ten[i]))).toEqual(new Set(['k']))
  for (const { id } of nodes) expect(Math.abs(eleven.split(id).length - 10_000 / 11)).toBeLessThan(120)
})

test('closest measures across the date line, and leaves out nodes with no place', () => {
  const at = (longitude) => ({ location: { latitude: 0, longitude } })
  expect(picks(endpoints({}, at(150), at(-179)), 2, { select: 'closest', ...at(175) })).toBe('cc')
})

test('a breaker opens on failures in a row, lets one probe through, and closes on its success', () => {
  vi.useFakeTimers()
  const health = new Health({ failures: 2, openMs: 100 })
  const after = (...outcomes) => {
    for (const outcome of outcomes) health.end(outcome, health.begin())
    return [health.breaker, health.usable, health.usableAtAPinch]
  }
  expect(after('lost', 'answered', 'lost', 'abandoned')).toEqual(['closed', true, true])
  expect(after('lost')).toEqual(['open', false, false])
  vi.advanceTimersByTime(100)
  const probe = health.begin()
  expect(after()).toEqual(['half-open', false, false])
  health.end('lost', probe)
  expect(after()).toEqual(['open', false, false])
  vi.advanceTimersByTime(100)
  expect(after('answered')).toEqual(['closed', true, true])
  expect(after('threw', 'threw')).toEqual(['open', false, true])
  vi.useRealTimers()
})
