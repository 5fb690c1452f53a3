import { expect, test } from 'vitest'
import { LIMITS } from '../../shared/limits.ts'
import { scanPack } from '../../shared/values/scan.ts'
import { count, pack } from '../../test/support/cluster.ts'
import { Scheduler } from './scheduler.ts'

/** Plays workers against the scheduler, a millisecond at a time. `costMs(job, index)` is an input's cost at speed 1. */
function play({ workers, jobs, costMs, untilMs = 600_000 }) {
  const scheduler = new Scheduler(() => 0)
  const hosts = workers.map((worker, i) => ({
    id: `w${i}`,
    slots: 1,
    speed: 1,
    rttMs: 0,
    ...worker,
    queue: [],
    busy: [],
  }))
  const result = { done: jobs.map(() => 0), endMs: jobs.map(() => undefined), batches: [] }
  const mail = []
  let nowMs = 0
  const tell = (event) => {
    for (const order of scheduler.handle(event, nowMs)) {
      const host = hosts.find(({ id }) => id === order.worker)
      if (order.type === 'Assign') {
        result.batches.push(order)
        host.queue.push({ ...order, atMs: nowMs + host.rttMs / 2 })
      } else if (order.type === 'Revoke') {
        for (const list of ['queue', 'busy']) host[list] = host[list].filter(({ lease }) => lease !== order.lease)
      } else if (order.type === 'Commit') {
        result.done[order.job] += order.count
        if (result.done[order.job] === jobs[order.job].inputs) result.endMs[order.job] = nowMs
      }
    }
  }
  for (; nowMs < untilMs && result.endMs.includes(undefined); nowMs++) {
    for (const { id, slots, rttMs, joinMs = 0, kind = 'node' } of hosts) {
      if (joinMs !== nowMs) continue
      tell({
        type: 'WorkerJoined',
        worker: { id, volunteer: id, kind, tags: [], trusted: false, slots, address: id },
        streak: 0,
      })
      tell({ type: 'WorkerChanged', worker: id, rttMs })
    }
    for (const [key, { inputs, startMs = 0, ...policy }] of jobs.entries()) {
      if (startMs !== nowMs) continue
      const defaults = { verify: 'none', retries: 0, onError: 'fail', priority: 0, where: {} }
      tell({ type: 'JobStarted', job: { key, policy: { ...defaults, ...policy }, timeoutMs: 600_000, assetBytes: 0 } })
      tell({ type: 'InputsAdded', job: key, start: 0, count: inputs, bytes: 0 })
    }
    for (const host of hosts) {
      for (const batch of host.busy.filter(({ endMs }) => endMs <= nowMs)) {
        host.busy.splice(host.busy.indexOf(batch), 1)
        const results = scanPack(pack(count(batch.ran)), batch.ran)
        const event = { type: 'BatchReturned', worker: host.id, lease: batch.lease, results, busyMs: batch.busyMs }
        mail.push({ atMs: nowMs + host.rttMs / 2, event })
      }
    }
    for (const letter of mail.filter(({ atMs }) => atMs <= nowMs)) tell(mail.splice(mail.indexOf(letter), 1)[0].event)
    if (nowMs % 50 === 0) tell({ type: 'TimePassed' })
    for (const host of hosts) {
      while (host.busy.length < host.slots && host.queue[0]?.atMs <= nowMs) {
        const batch = { ...host.queue.shift(), ran: 0, busyMs: 0 }
        while (batch.ran < batch.count && batch.busyMs <= LIMITS.batchBudgetMs) {
          batch.busyMs += costMs(batch.job, batch.start + batch.ran++) / host.speed
        }
        host.busy.push({ ...batch, endMs: nowMs + batch.busyMs })
      }
    }
  }
  return result
}

test('slow tasks go out one at a time: 8 of a second each take a second on 8 slots', () => {
  const { endMs, batches } = play({ workers: [{ slots: 4 }, { slots: 4 }], jobs: [{ inputs: 8 }], costMs: () => 1000 })
  expect(endMs).toEqual([1000])
  expect(batches.map((batch) => batch.count)).toEqual(Array(8).fill(1))
})

test('a worker that joins late takes over what another has only prefetched', () => {
  const { endMs } = play({ workers: [{}, { joinMs: 10 }], jobs: [{ inputs: 2 }], costMs: () => 1000 })
  expect(endMs).toEqual([1010])
})

test('fast tasks go out in large batches', () => {
  const { batches } = play({ workers: [{ slots: 2 }], jobs: [{ inputs: 200_000 }], costMs: () => 0.001 })
  expect(batches.length).toBeLessThan(50)
})

test('prefetch hides a round trip of 100 ms', () => {
  const { endMs } = play({ workers: [{ slots: 2, rttMs: 100 }], jobs: [{ inputs: 2000 }], costMs: () => 10 })
  expect(10_000 / endMs[0]).toBeGreaterThan(0.95)
})

test('uneven costs and a worker 20 times slower finish within 10% of the ideal', () => {
  const costMs = (_, index) => (index % 17 === 0 ? 100 : 1)
  const idealMs = count(2000).reduce((sum, index) => sum + costMs(0, index), 0) / 2.05
  const { endMs } = play({ workers: [{}, {}, { speed: 0.05 }], jobs: [{ inputs: 2000 }], costMs })
  expect(endMs[0] / idealMs).toBeLessThan(1.1)
})

test('an idle slot duplicates the work of a worker that never answers', () => {
  const { endMs } = play({ workers: [{ speed: 1e-9 }, {}], jobs: [{ inputs: 20 }], costMs: () => 10 })
  expect(endMs[0]).toBeLessThan(600)
})

test('jobs of equal priority get equal time, whatever their tasks cost', () => {
  const jobs = [{ inputs: 1e6 }, { inputs: 1e6 }]
  const { done } = play({ workers: [{ slots: 2 }], jobs, costMs: (job) => [1, 400][job], untilMs: 30_000 })
  expect(done[0] / (done[1] * 400)).toBeCloseTo(1, 0)
})

test('each step of priority doubles a share, and a job that starts late does not catch up', () => {
  const jobs = [{ inputs: 1e6 }, { inputs: 1e6, priority: 2, startMs: 10_000 }]
  const { done } = play({ workers: [{}], jobs, costMs: () => 1, untilMs: 30_000 })
  expect(done[1] / (done[0] - 10_000)).toBeGreaterThan(3.4)
  expect(done[1] / (done[0] - 10_000)).toBeLessThan(4.6)
})

test('a job goes only where it may, and holds up no other', () => {
  const jobs = [{ inputs: 10, where: { kind: 'browser' } }, { inputs: 10 }]
  const { batches, endMs } = play({ workers: [{}, { kind: 'browser', joinMs: 500 }], jobs, costMs: () => 1 })
  expect(new Set(batches.filter(({ job }) => job === 0).map(({ worker }) => worker))).toEqual(new Set(['w1']))
  expect(endMs[1]).toBeLessThan(500)
})

test('a job that fails with the loss of a tab leaves nothing behind, though the tab held more of it', () => {
  const scheduler = new Scheduler(() => 0.5)
  let step = 0
  const tell = (event) => scheduler.handle(event, 100 * step++)
  const join = (id) => {
    const worker = { id, volunteer: id, address: id, kind: 'browser', tags: [], trusted: false, slots: 64 }
    return tell({ type: 'WorkerJoined', streak: 0, worker })
  }
  const policy = { retries: 0, verify: 'none', onError: 'fail', priority: 0, where: {} }
  tell({ type: 'JobStarted', job: { key: 1, timeoutMs: 1e4, assetBytes: 0, policy } })
  const orders = count(30).flatMap((start) => {
    join(`w${start}`)
    tell({ type: 'InputsAdded', job: 1, start, count: 1, bytes: 1 })
    return [...tell({ type: 'WorkerLeft', worker: `w${start}`, vanished: true }), ...tell({ type: 'TimePassed' })]
  })
  const revoked = orders.filter(({ type }) => type === 'Revoke').map(({ lease }) => lease)
  expect(orders.filter(({ type }) => type === 'FailJob')).toHaveLength(1)
  expect(new Set(revoked).size).toBe(revoked.length)
  expect([join('healthy'), scheduler.hasLeases]).toEqual([[], false])
})
