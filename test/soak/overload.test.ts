import { readFileSync } from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { waitingVolunteer } from '../../bench/parts/waiting-volunteer.ts'
import { connect, range } from '../../index.ts'
import { count, puppet } from '../support/cluster.ts'
import { postgres } from '../support/engines.ts'
import { masterProcess, scratch } from '../support/processes.ts'

const SECONDS = 60
const residentMb = (pid) => Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024

const onDisk = async () => scratch()

/** Every statement that stores results takes a fifth of a second longer. */
async function slowDatabase() {
  const database = await postgres()
  await masterProcess(['--data', database.url]).then((master) => master.kill('SIGTERM'))
  await database.query(`CREATE FUNCTION dawdle() RETURNS trigger AS 'BEGIN PERFORM pg_sleep(0.2); RETURN NULL; END' LANGUAGE plpgsql;
    CREATE TRIGGER dawdle AFTER INSERT ON results EXECUTE FUNCTION dawdle()`)
  return database.url
}

test.each([
  ['released workers', onDisk, { slots: 512, taskMs: 100, released: true }],
  ['results of 20 kB', onDisk, { slots: 32, taskMs: 100, resultBytes: 20_000 }],
  ['a slow database', slowDatabase, { slots: 32, taskMs: 100, resultBytes: 2000 }],
])(
  'a master that is overloaded by %s goes on steadily, within its memory, and drops nobody',
  async (_, store, traits) => {
    const master = await masterProcess(['--data', await store()])
    await using cluster = await connect(master.url, { token: master.token })
    for (const _ of count(300)) {
      const peer = await puppet(master, undefined, { slots: traits.slots })
      peer.handlers = waitingVolunteer(peer, traits)
    }
    const job = cluster.map(range(0, 1e12), (n) => n * n)
    const samples = []
    for (const _ of count(SECONDS / 5)) {
      await pause(5000)
      const health = await fetch(`${master.url}/healthz`)
      samples.push({ status: health.status, done: (await job.info()).done, mb: residentMb(master.child.pid) })
    }
    await job.cancel()
    expect(samples.filter(({ status, done }, i) => status !== 200 || done <= (samples[i - 1]?.done ?? 0))).toEqual([])
    // Otherwise it was not overloaded.
    expect(samples.at(-1).done).toBeLessThan((0.8 * SECONDS * 1000 * 300 * traits.slots) / traits.taskMs)
    expect(Math.max(...samples.map(({ mb }) => mb))).toBeLessThan(1024)
    expect(await cluster.workers()).toHaveLength(300)
  },
  300_000,
)
