import { expect, onTestFinished, test, vi } from 'vitest'
import { Heartbeat } from './heartbeat.ts'

/** A master's end and a worker's, on a link with no delay. */
function link() {
  vi.useFakeTimers()
  const state = { idle: true, cut: false, pings: 0, dead: [] }
  const end = (name, other) => {
    const own = new Heartbeat({
      ping(n, relaxed) {
        state.pings++
        if (state.cut) return
        other().heard()
        other().follow(relaxed)
        own.heard()
        own.pong(n)
      },
      dead: () => [state.dead.push(name), own.stop()],
    })
    return own
  }
  const master = Object.assign(
    end('master', () => worker),
    { mayRelax: () => state.idle },
  )
  const worker = end('worker', () => master)
  onTestFinished(() => [master.stop(), worker.stop(), vi.useRealTimers()])
  return state
}

test('an idle link is checked about twice a minute, and is given up after a minute of silence', () => {
  const state = link()
  vi.advanceTimersByTime(600_000)
  expect([state.pings < 26, state.dead]).toEqual([true, []])
  state.cut = true
  vi.advanceTimersByTime(61_000)
  expect(state.dead.sort()).toEqual(['master', 'worker'])
})

test('once there is work, a silent worker is given up within seconds, and a live one is kept', () => {
  const [lost, live] = [link(), link()]
  vi.advanceTimersByTime(100_000)
  Object.assign(lost, { idle: false, cut: true })
  live.idle = false
  vi.advanceTimersByTime(10_000)
  expect([lost.dead, live.dead]).toEqual([['master'], []])
})
