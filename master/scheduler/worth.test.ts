import { expect, test } from 'vitest'
import { Worth } from './worth.ts'

/** Each batch is `[volunteer, inputs, the time claimed, the time seen, slots]`. */
function worthAfter(...batches) {
  const worth = new Worth()
  for (const [volunteer, count, claimedMs, seenMs, slots = 1] of batches) {
    const lease = { worker: { volunteer, slots, rttMs: 0 }, grantedMs: 0, startedMs: 0, transferMs: 0 }
    worth.observe(lease, count, claimedMs, seenMs)
  }
  return worth
}

test.each([
  ['a claim beyond the clock', 100, ['a', 10, 1e9, 100]],
  ['one of two that dawdles', 100, ['a', 10, 100, 100], ['b', 10, 9000, 9000]],
  ['one of three that is quick', 100, ['a', 10, 100, 100], ['b', 10, 1, 1], ['c', 10, 120, 120]],
  ['a claim of nothing', 50, ['a', 10, 100, 100], ['b', 10, 0, 100]],
  ['newcomers that are starting up', 100, ['a', 10, 100, 100], ['b', 1, 900, 900], ['c', 1, 900, 900]],
  ['a lone claim of many slots', 1.5625, ['a', 10, 100, 100, 1024]],
])('ten results after %s are worth %d ms', (_, ms, ...batches) => {
  expect(worthAfter(...batches).pay('a', 10)).toBeCloseTo(ms)
})

test('the order of cheap and dear inputs does not change what they earn', () => {
  const batches = [
    [1, 3000],
    [16, 1],
    [20_000, 50],
  ]
  for (const order of [batches, batches.toReversed()]) {
    const worth = new Worth()
    const earned = order.map(([count, ms]) => {
      worth.observe({ worker: { volunteer: 'a', slots: 1, rttMs: 0 }, startedMs: 0, transferMs: 0 }, count, ms, ms)
      return worth.pay('a', count)
    })
    expect(earned.reduce((a, b) => a + b)).toBeCloseTo(3051)
  }
})
