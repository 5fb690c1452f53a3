import { sleep } from '../../shared/time.ts'
import { timeAsleep } from '../../shared/waking.ts'
import type { Store } from '../store/store.ts'
import type { Jobs } from './jobs.ts'

const LONGEST_PAUSE_MS = 3_600_000

/** Deletes ended jobs once they are `keepJobsMs` old, files that nothing needs, and the volunteers past the table's bound, until `stop` aborts. */
export async function keepHouse(store: Store, jobs: Jobs, keepJobsMs: number, stop: AbortSignal): Promise<void> {
  let asleepMs = timeAsleep()
  while (!stop.aborted) {
    try {
      const before = Math.max(0, Date.now() - keepJobsMs)
      for (const id of await store.jobsEndedBefore(before)) await jobs.delete(id, before)
      // Nobody on this machine could renew a reservation while it slept.
      await store.sweepAssets(Date.now() - Math.max(0, Math.round(asleepMs())))
      await store.trimVolunteers()
    } catch {
      // What could not be done now is done in the next round.
    }
    asleepMs = timeAsleep()
    await sleep(Math.min(Math.max(keepJobsMs / 4, 100), LONGEST_PAUSE_MS), stop)
  }
}
