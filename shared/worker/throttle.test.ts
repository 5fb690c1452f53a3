import { expect, test } from 'vitest'
import { Throttle } from './throttle.ts'

/** For each millisecond, how many of `cores` slots are running inputs of `inputMs`. */
function load(share, cores, inputMs, lengthMs) {
  const busy = new Array(lengthMs).fill(0)
  for (let core = 0; core < cores; core++) {
    const throttle = new Throttle(share, core / cores)
    for (let nowMs = 0; nowMs < lengthMs; ) {
      const runMs = Math.ceil(Math.min(throttle.allowanceMs(nowMs), 200) / inputMs) * inputMs
      if (runMs <= 0) nowMs += Math.ceil(throttle.untilNextPeriodMs(nowMs))
      else throttle.spend(runMs)
      for (let ms = 0; ms < runMs && nowMs < lengthMs; ms++) busy[nowMs++]++
    }
  }
  return busy
}

test.each([0.1, 0.5, 0.9].flatMap((share) => [1, 70, 3000].map((ms) => [share, ms])))(
  'a share of %d holds for inputs of %i ms',
  (share, ms) => {
    const busy = load(share, 1, ms, 300_000)
    expect(busy.reduce((sum, n) => sum + n) / busy.length).toBeCloseTo(share, 1)
  },
)

test('cores rest in turn, so the whole load is steady', () => {
  expect(new Set(load(0.5, 4, 5, 5000).slice(1000))).toEqual(new Set([2]))
})
